import type { Uuid } from '../base/environment.js';
import type { U64 } from '../base/numbers.js';
import { metadataUuidOf } from '../format/superblock.js';
import { BlockFlag, BlockHeader, type DraftBlock, MIXED_BACKREF_REVISION, TreeBlock } from '../format/tree-block.js';
import type { Forest } from '../tree/forest.js';

/** Finishes drafts that have their addresses, and writes them. */
export class BlockWriter {
  private waiting: TreeBlock[] = [];

  constructor(
    private readonly forest: Forest,
    private readonly chunkTreeUuid: Uuid,
  ) {}

  /** Fills in a node's pointers to the drafts below it, and then the header. The draft must not change afterwards. */
  seal(owner: U64, draft: DraftBlock): TreeBlock {
    const { generation, volume } = this.forest;
    draft.children.forEach((child, slot) => child && draft.setChildPointer(slot, child.address, generation));
    const { set } = BlockHeader;
    set.fsid(draft.bytes, 0, metadataUuidOf(volume.superblock));
    set.flags(draft.bytes, 0, BlockFlag.WRITTEN);
    set.backrefRevision(draft.bytes, 0, MIXED_BACKREF_REVISION);
    set.chunkTreeUuid(draft.bytes, 0, this.chunkTreeUuid);
    set.generation(draft.bytes, 0, generation);
    set.owner(draft.bytes, 0, owner);
    volume.checksum.sealBlock(draft.bytes);
    const block = new TreeBlock(draft.bytes);
    this.waiting.push(block);
    return block;
  }

  /** A seed's block gets the sprout's id. */
  writeCopy(copy: DraftBlock): void {
    const { volume } = this.forest;
    BlockHeader.set.fsid(copy.bytes, 0, metadataUuidOf(volume.superblock));
    volume.checksum.sealBlock(copy.bytes);
    this.waiting.push(copy);
    this.writeSealed();
  }

  /** In the order of their addresses, as zones demand and disks like. */
  writeSealed(): void {
    for (const block of this.waiting.sort((left, right) => left.address - right.address)) {
      this.forest.volume.write(block.address, block.bytes);
      this.forest.blocks.forget(block.address);
    }
    this.waiting = [];
  }
}
