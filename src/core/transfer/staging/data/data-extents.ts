import { MIB } from '../../../base/numbers.js';
import { MAX_EXTENT_SIZE } from '../../../format/file-extent-item.js';
import { encodeStripeExtent, needsStripeExtents } from '../../../format/raid-stripe-item.js';
import { logical, struct, u32, u64, u8, type ValueOf } from '../../../format/struct.js';
import { maxChecksumItemSize } from '../../../format/tree-block.js';
import { Spool } from '../../../host/spool.js';
import { StoredUnits, type Unit } from '../../pipeline.js';
import { RecordTable } from '../record-table.js';
import type { StagedFiles } from '../staged-files.js';
import type { FileId } from '../staged-folder.js';
import { checksumItemEnd, checksumKey } from '../../../tree/checksum-items.js';
import { stripeExtentsAtHome } from '../../../volume/stripe-places.js';
import type { Volume } from '../../../volume/volume.js';
import type { ContentSettings, SpacePlan } from '../space-plan.js';
import type { ItemSink } from '../trees/item-sink.js';

const Extent = struct('data extent', {
  address: logical,
  diskLength: u32,
  ramBytes: u32,
  compression: u8,
  /** Where in the spool its checksums are, if it has any. */
  sumsAt: u64,
  hasSums: u8,
});
type Extent = ValueOf<typeof Extent>;

/** `length` bytes of a file from `start` on, which lie `offset` bytes into an extent. */
const Piece = struct('piece of a file', { start: u64, extent: u64, offset: u32, length: u32 });
type Piece = ValueOf<typeof Piece>;

const SPOOL_MEMORY = 4 * MIB;

/** Writes file data, and remembers where it went. The units of one file must come together, in order. */
export class DataExtents {
  readonly extents = new RecordTable(Extent);
  readonly pieces = new RecordTable(Piece);
  storedBytes = 0;
  private readonly sums = new Spool(SPOOL_MEMORY);
  private readonly stored = new StoredUnits<readonly Piece[]>();
  private current = { file: -1, firstPiece: 0, firstExtent: 0 };

  constructor(private readonly files: StagedFiles) {}

  add(file: FileId, unit: Unit, plan: SpacePlan): void {
    if (file !== this.current.file)
      this.current = { file, firstPiece: this.pieces.count, firstExtent: this.extents.count };
    for (const { start, extent, offset, length } of this.stored.share(unit) ??
      this.stored.add(unit, this.write(unit, plan)))
      this.addPiece({ start: unit.start + start, extent, offset, length });
    const { firstPiece } = this.current;
    this.files.table.update(file, { contentAt: firstPiece, contentLength: this.pieces.count - firstPiece });
  }

  addressOf(extent: number): number {
    return this.extents.field(extent, Extent.get.address);
  }

  /** Fills the checksum tree, for extents that are in the order of their addresses. */
  emitChecksums(sink: ItemSink, extents: readonly number[], settings: ContentSettings): void {
    const { sectorSize, nodeSize, checksum, data } = settings;
    const room = Buffer.allocUnsafe(maxChecksumItemSize(nodeSize, checksum.size));
    const addressAt = (filled: number): number => start + (filled / checksum.size) * sectorSize;
    let [start, filled] = [0, 0];
    const flush = (nextStart: number): void => {
      if (filled > 0) sink.add(checksumKey(start), room.subarray(0, filled));
      [start, filled] = [nextStart, 0];
    };
    for (const index of extents) {
      const { address, diskLength, sumsAt, hasSums } = this.extents.get(index);
      if (!hasSums) continue;
      if (address !== addressAt(filled)) flush(address);
      const size = (diskLength / sectorSize) * checksum.size;
      for (let done = 0; done < size;) {
        const inLeaf = Math.min(sink.room - (sink.room % checksum.size), room.length);
        const inStripe = ((checksumItemEnd(start, data) - start) / sectorSize) * checksum.size;
        const limit = Math.min(inLeaf > 0 ? inLeaf : room.length, inStripe);
        const length = Math.min(size - done, limit - filled);
        this.sums.copyTo(room, filled, sumsAt + done, length);
        done += length;
        filled += length;
        if (filled === limit) flush(addressAt(filled));
      }
    }
    flush(0);
  }

  /** Fills the raid stripe tree, for extents that are in the order of their addresses. */
  emitStripeExtents(sink: ItemSink, extents: readonly number[], { chunks }: Volume): void {
    for (const index of extents) {
      const { address, diskLength } = this.extents.get(index);
      // What found no room is in no chunk, and is only measured.
      const chunk = chunks.find(address);
      if (!chunk || !needsStripeExtents(chunk)) continue;
      for (const extent of stripeExtentsAtHome(chunk, { start: address, end: address + diskLength })) {
        const { key, data } = encodeStripeExtent(extent);
        sink.add(key, data);
      }
    }
  }

  close(): void {
    this.sums.close();
  }

  /** The pieces start from zero. Only plain data can be split where a chunk ends. */
  private write({ bytes, compression, length, sums }: Unit, plan: SpacePlan): Piece[] {
    const { volume } = plan;
    const pieces: Piece[] = [];
    const sumsAt = sums ? this.sums.append(sums) : 0;
    for (let done = 0; done < bytes.length;) {
      const { start, end } = plan.writeData(bytes.subarray(done), compression ? bytes.length : volume.sectorSize);
      const diskLength = end - start;
      const ramBytes = compression ? length : diskLength;
      const offset = compression || volume.chunks.find(start)?.start === start ? 0 : this.extendLast(start, diskLength);
      if (offset === 0) {
        const at = sumsAt + (done / volume.sectorSize) * volume.checksum.size;
        this.extents.push({ address: start, diskLength, ramBytes, compression, sumsAt: at, hasSums: sums ? 1 : 0 });
      }
      pieces.push({ start: done, extent: this.extents.count - 1, offset, length: ramBytes });
      done += diskLength;
    }
    this.storedBytes += bytes.length;
    return pieces;
  }

  /** Adds plain sectors to the file's last extent if they follow it. Returns how far into it they are, or zero. */
  private extendLast(address: number, length: number): number {
    const index = this.extents.count - 1;
    if (index < this.current.firstExtent) return 0;
    const last = this.extents.get(index);
    const diskLength = last.diskLength + length;
    const follows = last.address + last.diskLength === address;
    if (last.compression !== 0 || !follows || diskLength > MAX_EXTENT_SIZE) return 0;
    this.extents.update(index, { diskLength, ramBytes: diskLength });
    return last.diskLength;
  }

  private addPiece(piece: Piece): void {
    const index = this.pieces.count - 1;
    const last = index >= this.current.firstPiece ? this.pieces.get(index) : undefined;
    const follows =
      last?.extent === piece.extent &&
      last.start + last.length === piece.start &&
      last.offset + last.length === piece.offset;
    if (follows) this.pieces.update(index, { length: last.length + piece.length });
    else this.pieces.push(piece);
  }
}
