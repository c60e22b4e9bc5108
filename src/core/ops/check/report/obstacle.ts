// What keeps a repair from being written, as far as that is known before it is tried.
import { BtrkitError, DamageError, orError, UnwritableError } from '../../../base/errors.js';

import { type ImageSource, requireWritableDisks } from '../../../device/open-devices.js';
import { isFileTreeId, TreeId } from '../../../format/key.js';
import { describeDivergence, halvesOf } from '../../../recovery/divergence.js';
import { findNewerCommit } from '../../../recovery/newer-commit.js';
import { obstacleToCommit } from '../../../transaction/writable.js';
import type { Forest } from '../../../tree/forest.js';
import type { Finding } from './findings.js';
import type { ProblemCode } from './problems.js';

export interface Obstacle {
  /** It completes "Nothing was written, because". */
  readonly reason: string;
  /** What removes it, if anything does. */
  readonly hint?: string;
  /** Copies can be healed all the same. */
  readonly allowsHealing?: boolean;
  /** The disk holds a newer commit than the superblock, which only a whole repair makes the current one. */
  readonly isOutdated?: boolean;
  /** The names of the devices of each half of a mirror that grew apart. */
  readonly halves?: readonly (readonly string[])[];
}

/** These may be the doing of commits that the superblock does not know. */
const SIGNS_OF_NEWER_COMMITS: readonly ProblemCode[] = [
  'root-recovered',
  'block-lost',
  'block-mismatch',
  'superblock-copy-old',
];

export function divergenceIn({ volume }: Forest): Obstacle | undefined {
  return volume.recovery.diverged.length > 0
    ? { reason: describeDivergence(volume), halves: halvesOf(volume) }
    : undefined;
}

function mayBeOutdated(findings: readonly Finding[]): boolean {
  return findings.some(({ code }) => SIGNS_OF_NEWER_COMMITS.includes(code));
}

export function hasLostFiles(findings: readonly Finding[]): boolean {
  return findings.some(
    ({ code, lost }) => code === 'root-recovered' || (lost && (isFileTreeId(lost.tree) || lost.tree === TreeId.ROOT)),
  );
}

export function newerCommitIn({ volume }: Forest, hasLoss: boolean): Obstacle | undefined {
  const newer = findNewerCommit(volume, () => hasLoss);
  if (!newer) return undefined;
  const reason = `the superblock is out of date: the disk holds a newer commit, of generation ${newer.generation}`;
  return { reason, isOutdated: true };
}

/** Damage is no obstacle: it is what a repair is for. */
function asObstacle(refusal: BtrkitError | undefined, allowsHealing: boolean): Obstacle | undefined {
  if (!refusal || refusal instanceof DamageError) return undefined;
  return {
    reason: refusal instanceof UnwritableError ? refusal.reason : refusal.message,
    hint: refusal.hint,
    allowsHealing,
  };
}

export function obstacleOfDisks(source: ImageSource): Obstacle | undefined {
  const refusal = orError(() => void requireWritableDisks(source, true));
  return asObstacle(refusal, false);
}

export function obstacleToRepair(
  source: ImageSource,
  forest: Forest,
  findings: readonly Finding[],
): Obstacle | undefined {
  const looksForNewer = source.recovery?.root === undefined && mayBeOutdated(findings);
  return (
    divergenceIn(forest) ??
    obstacleOfDisks(source) ??
    asObstacle(obstacleToCommit(forest), true) ??
    (looksForNewer ? newerCommitIn(forest, hasLostFiles(findings)) : undefined)
  );
}
