import type { ByteString } from '../../base/byte-string.js';
import type { Range } from '../../base/ranges.js';
import type { Standing } from '../../fs/read/standing.js';
import type { Feature } from '../../host/set-attributes.js';
import type { Loss } from '../../transfer/image/image-source.js';

/** Something that was not restored as it should be. */
export interface Problem extends Loss {
  /** Whether the image could not be read, or the target not be written. */
  readonly side: 'image' | 'target';
}

/** What became of one file that is no folder. */
export interface FileVerdict {
  readonly path: ByteString;
  readonly standing: Standing;
  /** Those that could not be read. */
  readonly ranges?: readonly Range[];
  /** The one in which an older file was last known. */
  readonly generation?: number;
  /** Why it is unverified, unless it never had checksums. */
  readonly doubt?: string;
  readonly isDeleted?: boolean;
  /** No later commit confirms its name, so it may have been deleted on purpose. */
  readonly hasOldName?: boolean;
}

export interface RestoreListener {
  onVerdict?(verdict: FileVerdict): void;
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
