import { DamageError, orDamage } from '../base/errors.js';
import { type Logical, MIB, type U64 } from '../base/numbers.js';
import { identityFault, structureFault } from '../format/block-structure.js';
import { treeName } from '../format/key.js';
import { uuid } from '../format/struct.js';
import { BlockHeader, type BlockPointer, TreeBlock } from '../format/tree-block.js';
import type { ReconstructedBlock } from '../volume/recovery.js';
import type { Volume } from '../volume/volume.js';
import { BlockReconstructor } from './reconstruct-block.js';

const CACHE_BYTES = 8 * MIB;

export class UnreadableBlockError extends DamageError {
  constructor(
    readonly treeId: U64,
    readonly pointer: BlockPointer,
    /** What is wrong with each copy. */
    readonly faults: readonly string[],
  ) {
    super(`block ${pointer.address} of the ${treeName(treeId)} cannot be read: ${[...new Set(faults)].join('; ')}`, {
      remedy: 'check',
    });
  }
}

/** Hands out tree blocks that are verified, from the first good copy. */
export class BlockReader {
  // Two generations: what is not used again before `recent` fills up is forgotten.
  private recent = new Map<Logical, TreeBlock>();
  private older = new Map<Logical, TreeBlock>();
  /** The first block that could not be read, even if its reader went on without it. */
  firstLoss: UnreadableBlockError | undefined;
  private readonly fsids: Buffer[];
  private reconstructor: BlockReconstructor | undefined;

  constructor(readonly volume: Volume) {
    this.fsids = volume.metadataUuids.map((value) => {
      const bytes = Buffer.alloc(uuid.size);
      uuid.write(bytes, 0, value);
      return bytes;
    });
  }

  read(treeId: U64, pointer: BlockPointer): TreeBlock {
    const recent = this.recent.get(pointer.address);
    const cached = recent ?? this.older.get(pointer.address);
    const block = cached && !identityFault(cached, pointer) ? cached : this.readUncached(treeId, pointer);
    if (block !== recent) this.remember(block);
    return block;
  }

  /** For jobs that see each block once. They may lend a buffer of one node's size. */
  readUncached(
    treeId: U64,
    pointer: BlockPointer,
    bytes: Buffer = Buffer.allocUnsafeSlow(this.volume.nodeSize),
  ): TreeBlock {
    const faults = orDamage(() =>
      this.volume.readFirstGood(pointer.address, bytes, () => this.faultOf(bytes, pointer)),
    );
    if (!faults) return new TreeBlock(bytes);
    const reconstructed = faults instanceof DamageError ? undefined : this.reconstruct(treeId, pointer);
    if (reconstructed) return new TreeBlock(bytes.fill(reconstructed.bytes));
    const error = new UnreadableBlockError(treeId, pointer, faults instanceof DamageError ? [faults.message] : faults);
    this.firstLoss ??= error;
    throw error;
  }

  /** For a block with no good copy: works its bytes out from the bad ones, and notes that in the volume's recovery. */
  reconstruct(treeId: U64, pointer: BlockPointer): ReconstructedBlock | undefined {
    this.reconstructor ??= new BlockReconstructor(
      this.volume,
      this.fsids,
      (bytes, wanted) => !this.faultOf(bytes, wanted),
    );
    return this.reconstructor.reconstruct(treeId, pointer);
  }

  /** Whether a block's header, which starts at `at`, has the id of this file system. */
  isOurs(bytes: Buffer, at = 0): boolean {
    const start = at + BlockHeader.offsets.fsid;
    return this.fsids.some((fsid) => fsid[0] === bytes[start] && fsid.compare(bytes, start, start + uuid.size) === 0);
  }

  /** Why one copy of a block is no good, if it is not. */
  faultOf(bytes: Buffer, pointer: BlockPointer): string | undefined {
    if (!this.isOurs(bytes)) return 'it is no block of this file system';
    if (!this.volume.checksum.verifyBlock(bytes)) return 'it has a bad checksum';
    const block = new TreeBlock(bytes);
    return structureFault(block) ?? identityFault(block, pointer);
  }

  /** For an address that was just written. */
  forget(address: Logical): void {
    this.evict(address);
    this.reconstructor?.forget(address);
  }

  /** For a block that is unlikely to be needed soon. */
  evict(address: Logical): void {
    this.recent.delete(address);
    this.older.delete(address);
  }

  private remember(block: TreeBlock): void {
    if (this.recent.size * this.volume.nodeSize >= CACHE_BYTES / 2)
      [this.older, this.recent] = [this.recent, new Map()];
    this.recent.set(block.address, block);
  }
}
