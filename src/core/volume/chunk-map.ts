import { DamageError } from '../base/errors.js';
import { type Logical, partitionPoint } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { type Chunk, deviceExtentLength } from '../format/chunk-items.js';
import { needsStripeExtents } from '../format/raid-stripe-item.js';
import { addressAt, type PhysicalAddress, type Piece, pieceAt } from './layout.js';
import { realPiece, type StripeLookup } from './stripe-places.js';

/** The chunks of a file system, in the order of their addresses. */
export class ChunkMap implements Iterable<Chunk> {
  /** Set once the trees can be read, if the file system has one. */
  stripeTree: StripeLookup | undefined;
  private readonly chunks: Chunk[] = [];
  /** Chunks are mostly set in order, so this is where the next one is likely to go. */
  private nextIndex = 0;

  [Symbol.iterator](): Iterator<Chunk> {
    return this.chunks.values();
  }

  /** The first address after all chunks. */
  get end(): Logical {
    const last = this.chunks.at(-1);
    return last ? last.start + last.length : 0;
  }

  find(address: Logical): Chunk | undefined {
    const chunk = this.chunks[this.firstEndingAfter(address)] as Chunk | undefined;
    return chunk && chunk.start <= address ? chunk : undefined;
  }

  at(address: Logical): Chunk {
    const chunk = this.find(address);
    if (!chunk) throw new DamageError(`no chunk holds the address ${address}`);
    return chunk;
  }

  hasStripeExtents(chunk: Chunk): boolean {
    return this.stripeTree !== undefined && needsStripeExtents(chunk);
  }

  /** Where the bytes from `address` on are, if a chunk holds it. */
  locate(address: Logical, most?: number): Piece | undefined {
    const chunk = this.find(address);
    return chunk && this.pieceIn(chunk, address, most);
  }

  /** Where all of a range is. */
  *pieces(start: Logical, length: number): Generator<Piece> {
    for (let done = 0, piece; done < length; done += piece.length)
      yield (piece = this.pieceIn(this.at(start + done), start + done, length - done));
  }

  /** The parts of a range that should have a stripe extent, and have none. */
  unmapped(start: Logical, end: Logical): RangeSet {
    const ranges = new RangeSet();
    const chunk = this.find(start);
    if (!chunk || !this.hasStripeExtents(chunk)) return ranges;
    for (const { address, length, isUnmapped } of this.pieces(start, Math.min(end, chunk.start + chunk.length) - start))
      if (isUnmapped) ranges.add(address, address + length);
    return ranges;
  }

  /** How far a chunk must be written for all copies of a range to be there. */
  reachOf(chunk: Chunk, { start, end }: Range): number {
    let reach = end - chunk.start;
    for (const { places, length } of this.hasStripeExtents(chunk) ? this.pieces(start, end - start) : []) {
      for (const { devid, offset } of places) {
        const last = addressAt(chunk, { devid, offset: offset + length - 1 });
        if (last) reach = Math.max(reach, last.address + 1 - chunk.start);
      }
    }
    return reach;
  }

  /** What a place on a device holds, if it is in a chunk. No address may lead there, if stripe extents map the chunk. */
  holderOf(place: PhysicalAddress): { chunk: Chunk; address?: Logical; isParity: boolean } | undefined {
    for (const chunk of this.chunks) {
      const found = addressAt(chunk, place);
      if (!found) continue;
      if (!this.hasStripeExtents(chunk)) return { chunk, ...found };
      return { chunk, address: this.addressByStripes(chunk, place, found.address), isParity: false };
    }
    return undefined;
  }

  /** By device id, what the chunks take. */
  deviceExtents(): Map<number, RangeSet> {
    const taken = new Map<number, RangeSet>();
    for (const chunk of this.chunks) {
      for (const { devid, offset } of chunk.stripes) {
        if (!taken.has(devid)) taken.set(devid, new RangeSet());
        taken.get(devid)?.add(offset, offset + deviceExtentLength(chunk));
      }
    }
    return taken;
  }

  /** Replaces a chunk with the same start. */
  set(chunk: Chunk): void {
    const index = this.isFirstEndingAfter(this.nextIndex, chunk.start)
      ? this.nextIndex
      : this.firstEndingAfter(chunk.start);
    this.nextIndex = index + 1;
    const replaced = this.chunks[index]?.start === chunk.start ? 1 : 0;
    const next = this.chunks[index + replaced] as Chunk | undefined;
    if (next && next.start < chunk.start + chunk.length) {
      throw new DamageError(`the chunks at ${chunk.start} and ${next.start} overlap`);
    }
    this.chunks.splice(index, replaced, chunk);
  }

  delete(chunk: Chunk): void {
    const index = this.chunks.indexOf(chunk);
    if (index >= 0) this.chunks.splice(index, 1);
  }

  clear(): void {
    this.chunks.length = 0;
  }

  private pieceIn(chunk: Chunk, address: Logical, most?: number): Piece {
    const home = pieceAt(chunk, address, most);
    return this.stripeTree && needsStripeExtents(chunk) ? realPiece(home, this.stripeTree) : home;
  }

  private addressByStripes(chunk: Chunk, { devid, offset }: PhysicalAddress, home: Logical): Logical | undefined {
    for (const { address, length, places, isUnmapped } of this.pieces(chunk.start, chunk.length)) {
      const place = places.find((own) => own.devid === devid && own.offset <= offset && offset < own.offset + length);
      if (place && !isUnmapped) return address + offset - place.offset;
    }
    return this.locate(home)?.isUnmapped ? home : undefined;
  }

  private isFirstEndingAfter(index: number, address: Logical): boolean {
    const { chunks } = this;
    if (index > chunks.length || (index > 0 && chunks[index - 1].start + chunks[index - 1].length > address))
      return false;
    return index === chunks.length || chunks[index].start + chunks[index].length > address;
  }

  private firstEndingAfter(address: Logical): number {
    const { chunks } = this;
    return partitionPoint(chunks.length, (index) => chunks[index].start + chunks[index].length <= address);
  }
}
