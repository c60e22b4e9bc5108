import { orDamage } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import { RangeSet } from '../../base/ranges.js';
import { type Chunk, decodeChunk, deviceExtentLength, DevItem } from '../../format/chunk-items.js';
import { ItemType, TreeId } from '../../format/key.js';
import { systemChunksOf } from '../../format/superblock.js';
import type { BlockPointer, Item } from '../../format/tree-block.js';
import type { BlockReader } from '../../tree/block-reader.js';
import { TreeReader } from '../../tree/tree-reader.js';
import type { Volume } from '../../volume/volume.js';

/** What is left of chunk trees of any age. Newer ones are added first. */
export class ChunkRemains {
  chunks: Chunk[] = [];
  private readonly taken = new Map<number, RangeSet>();
  private readonly devices = new Map<number, DevItem>();

  constructor(readonly volume: Volume) {
    orDamage(() => this.chunks.push(...systemChunksOf(volume.superblock)));
  }

  addTree(blocks: BlockReader, root: BlockPointer): void {
    this.addItems(new TreeReader(TreeId.CHUNK, blocks, root).items(undefined, undefined, () => {}));
  }

  addItems(items: Iterable<Item>): void {
    for (const item of items) orDamage(() => this.add(item));
  }

  /** Maps addresses by the newest chunk that is known for each, and for each place on a device. */
  mapProvisionally(): void {
    this.volume.chunks.clear();
    this.taken.clear();
    for (const chunk of this.chunks) this.map(chunk);
  }

  /** Says whether its addresses and places were free. */
  map(chunk: Chunk): boolean {
    const { chunks } = this.volume;
    const length = deviceExtentLength(chunk);
    const isTaken = chunk.stripes.some(({ devid, offset }) => this.takenOn(devid).overlaps(offset, offset + length));
    if (isTaken || chunks.find(chunk.start) || orDamage(() => chunks.set(chunk))) return false;
    for (const { devid, offset } of chunk.stripes) this.takenOn(devid).add(offset, offset + length);
    return true;
  }

  takenOn(devid: number): RangeSet {
    const taken = this.taken.get(devid) ?? new RangeSet();
    this.taken.set(devid, taken);
    return taken;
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
