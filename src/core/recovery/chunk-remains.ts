import { orDamage } from '../base/errors.js';
import { safeNumber } from '../base/numbers.js';
import { type Chunk, decodeChunk, DevItem } from '../format/chunk-items.js';
import { ItemType, TreeId } from '../format/key.js';
import { systemChunksOf } from '../format/superblock.js';
import type { BlockPointer, Item } from '../format/tree-block.js';
import type { Volume } from '../volume/volume.js';
import type { BlockReader } from '../tree/block-reader.js';
import { TreeReader } from '../tree/tree-reader.js';

/** What is left of chunk trees of any age. Newer ones are added first. */
export class ChunkRemains {
  chunks: Chunk[] = [];
  private readonly devices = new Map<number, DevItem>();

  constructor(readonly volume: Volume) {
    orDamage(() => this.chunks.push(...systemChunksOf(volume.superblock)));
  }

  addTree(blocks: BlockReader, root: BlockPointer): void {
    for (const item of new TreeReader(TreeId.CHUNK, blocks, root).items(undefined, undefined, () => {}))
      orDamage(() => this.add(item));
  }

  /** Maps addresses by the newest chunk that is known for each. */
  mapProvisionally(): void {
    const { chunks } = this.volume;
    chunks.clear();
    for (const chunk of this.chunks) if (!chunks.find(chunk.start)) orDamage(() => chunks.set(chunk));
  }

  deviceItem(devid: number): DevItem | undefined {
    const member = this.volume.members.get(devid);
    return member && !member.isStale
      ? member.superblock.device
      : (this.devices.get(devid) ?? member?.superblock.device);
  }

  private add({ key: { type, offset }, data }: Item): void {
    if (type === ItemType.CHUNK_ITEM) this.chunks.push(decodeChunk(safeNumber(offset), data));
    const device = type === ItemType.DEV_ITEM ? DevItem.decode(data) : undefined;
    if (device && !this.devices.has(device.devid)) this.devices.set(device.devid, device);
  }
}
