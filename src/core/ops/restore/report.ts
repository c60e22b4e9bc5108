import type { ByteString } from '../../base/byte-string.js';
import type { Loss } from '../../transfer/image/image-source.js';
import type { Feature } from '../../host/set-attributes.js';

/** Something that was not restored as it should be. */
export interface Problem extends Loss {
  /** Whether the image could not be read, or the target not be written. */
  readonly side: 'image' | 'target';
}

export interface RestoreListener {
  onProblem(problem: Problem): void;
  /** Of each path that was made. */
  onRestored?(path: ByteString): void;
}

/** The figures of a restore, or of a thread's share. Plain data. */
export interface Tally {
  /** Of every kind, without the top folder. */
  entries: number;
  /** Without holes. */
  bytes: number;
  /** Entries that an earlier run had made. */
  done: number;
  /** Names that the target already had. */
  kept: number;
  /** How often the target could not hold or set each feature, and why not. */
  readonly unset: Map<Feature, number>;
  readonly unsetCauses: Set<string>;
}

export function emptyTally(): Tally {
  return { entries: 0, bytes: 0, done: 0, kept: 0, unset: new Map(), unsetCauses: new Set() };
}

export function countUnset(tally: Tally, feature: Feature, cause: string): void {
  tally.unset.set(feature, (tally.unset.get(feature) ?? 0) + 1);
  tally.unsetCauses.add(cause);
}

export function addTally(total: Tally, share: Tally): void {
  total.entries += share.entries;
  total.bytes += share.bytes;
  total.done += share.done;
  total.kept += share.kept;
  for (const [feature, count] of share.unset) total.unset.set(feature, (total.unset.get(feature) ?? 0) + count);
  for (const cause of share.unsetCauses) total.unsetCauses.add(cause);
}
