// Works out the stripe extents of data that lacks them, for a replay and for a repair.
import { isDeepStrictEqual } from 'node:util';
import { type Logical, MIB } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import type { Chunk } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import { clipStripeExtent, type StripeExtent } from '../format/raid-stripe-item.js';
import { type PhysicalAddress, type Piece, pieceAt, stripeAt } from '../volume/layout.js';
import { StrideFinder } from '../volume/stride-finder.js';
import type { Volume } from '../volume/volume.js';
import { ChecksumItems } from './checksum-items.js';
import type { Forest } from './forest.js';

const PIECE_SIZE = MIB / 4;

export interface Placement {
  /** In order, each within one of the ranges that were asked for. */
  readonly extents: StripeExtent[];
  /** What has no checksums, and was given the place that it most likely has. */
  readonly guessed: RangeSet;
}

type Places = (PhysicalAddress | undefined)[];

/** A piece of one of the ranges, as the address map has it now. */
interface Part {
  readonly range: Range;
  readonly piece: Piece;
  readonly sums: Buffer | undefined;
}

class ChunkPlacer {
  private readonly finder: StrideFinder;
  /** By the address at which each ends. */
  private readonly placed = new Map<Logical, StripeExtent & { range: Range }>();
  /** Their places are guessed last, when all else has taken its own. */
  private readonly open: (Part & { found: Places })[] = [];

  constructor(
    private readonly volume: Volume,
    private readonly chunk: Chunk,
    doubted: RangeSet,
  ) {
    this.finder = new StrideFinder(volume, chunk, doubted);
  }

  add(range: Range, { start, end }: Range, sums?: Buffer): void {
    const { chunks, checksum, sectorSize } = this.volume;
    const step = (from: Logical, to: Logical, most: number): void => {
      for (let at = from, piece; at < to && (piece = chunks.locate(at, Math.min(to - at, most))); at += piece.length) {
        const [first, last] = [at, at + piece.length].map((bound) => ((bound - start) / sectorSize) * checksum.size);
        const part = { range, piece, sums: sums?.subarray(first, last) };
        const found = this.find(part);
        const isWhole = found.every((place) => place !== undefined);
        if (!isWhole && sums && piece.length > sectorSize) {
          step(at, at + piece.length, sectorSize);
          continue;
        }
        for (const place of found) if (place) this.finder.take(place, piece.length);
        if (isWhole) this.note(part, found);
        else this.open.push({ ...part, found });
      }
    };
    step(start, end, PIECE_SIZE);
  }

  finish({ extents, guessed }: Placement): void {
    // What had a stripe extent keeps its places before anything is guessed to be in them.
    const rank = ({ sums, piece }: Part): number => (sums ? 2 : piece.isUnmapped ? 1 : 0);
    for (const part of this.open.sort((left, right) => rank(left) - rank(right))) {
      const { address, length } = part.piece;
      const places = this.guess(part, part.found);
      if (!places.every((place) => place !== undefined)) continue;
      for (const place of places) this.finder.take(place, length);
      this.note(part, places);
      const isSure = isDeepStrictEqual(places, part.piece.places) && !this.volume.isGuessed(part.piece);
      if (!part.sums && !isSure) guessed.add(address, address + length);
    }
    for (const extent of [...this.placed.values()].sort((left, right) => left.start - right.start))
      extents.push(extent);
  }

  private stripesOf({ address }: Piece): number[] {
    return pieceAt(this.chunk, address).places.map((home) => stripeAt(this.chunk, home));
  }

  /** The free places of a stripe in which a piece may well be, the likeliest first. */
  private likely({ piece, range }: Part, stripe: number): PhysicalAddress[] {
    const { address, length, isUnmapped } = piece;
    const before = this.placed.get(address);
    const onward = before?.range === range ? clipStripeExtent(before, address, address + length).strides : [];
    return [...(isUnmapped ? [] : piece.places), ...onward, ...pieceAt(this.chunk, address).places].filter((place) =>
      this.finder.isFree(stripe, place, length),
    );
  }

  private find(part: Part): Places {
    const { finder } = this;
    const { sums, piece } = part;
    return this.stripesOf(piece).map(
      (stripe) =>
        sums &&
        (this.likely(part, stripe).find((place) => finder.holds(place, sums)) ??
          (piece.length === this.volume.sectorSize ? finder.search(stripe, sums) : undefined)),
    );
  }

  /**
   * A copy that was not found is damaged. Any place will do for it, since its checksum will say so. One without checksums
   * keeps its place even beyond the write pointer, so that the other copies keep theirs until the group is moved.
   */
  private guess(part: Part, found: Places): Places {
    const { finder } = this;
    const { places, length, isUnmapped } = part.piece;
    const former = (stripe: number): PhysicalAddress | undefined =>
      isUnmapped ? undefined : places.find((place) => finder.isUntaken(stripe, place, length));
    return this.stripesOf(part.piece).map(
      (stripe, copy) =>
        found[copy] ?? this.likely(part, stripe).at(0) ?? (part.sums ? finder.anyUntaken(stripe) : former(stripe)),
    );
  }

  private note({ range, piece: { address, length } }: Part, strides: readonly PhysicalAddress[]): void {
    const end = address + length;
    const before = this.placed.get(address);
    const follows =
      before?.range === range && isDeepStrictEqual(clipStripeExtent(before, address, end).strides, strides);
    if (follows) this.placed.delete(address);
    this.placed.set(end, follows ? { ...before, end } : { start: address, end, strides, range });
  }
}

/** Each of `ranges` is written data within one data extent. The stripe extents that they have now are only a hint. */
export function placeData(forest: Forest, ranges: readonly Range[], doubted = new RangeSet(ranges)): Placement {
  const { volume } = forest;
  const checksums = new ChecksumItems(forest.tree(TreeId.CSUM));
  const placement: Placement = { extents: [], guessed: new RangeSet() };
  const sorted = ranges.toSorted((left, right) => left.start - right.start);
  for (let next = 0; next < sorted.length;) {
    const chunk = volume.chunks.at(sorted[next].start);
    const placer = new ChunkPlacer(volume, chunk, doubted);
    for (; next < sorted.length && sorted[next].start < chunk.start + chunk.length; next++) {
      const range = sorted[next];
      volume.observer.progress('Finding data', next, sorted.length);
      const runs = [...checksums.runs(range.start, range.end)];
      for (const run of runs) placer.add(range, run, run.sums);
      for (const gap of new RangeSet(runs).gaps(range.start, range.end)) placer.add(range, gap);
    }
    placer.finish(placement);
  }
  return placement;
}
