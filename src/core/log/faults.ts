import { type ByteString, display } from '../base/byte-string.js';
import { DamageError } from '../base/errors.js';
import type { Range } from '../base/ranges.js';
import { plural } from '../base/sizes.js';
import { formatKey, type Key } from '../format/key.js';

/** A part of the log that cannot be trusted, and what a salvage does about it. */
export interface LogFault {
  /**
   * `read`: its blocks and items. `data`: the file contents that it points at. `names`: whether its names agree.
   * `apply`: the trees that it changes, which are then left half changed: fit to be read, but not to be committed.
   */
  readonly stage: 'read' | 'data' | 'names' | 'apply';
  /** Undefined where the list of logs itself is hurt. */
  readonly subvolume?: number;
  readonly key?: Key;
  readonly inode?: number;
  /** Of the file. */
  readonly range?: Range;
  readonly cause: string;
  readonly consequence: string;
  /** Filled in once the rest of the log has been applied. */
  path?: ByteString;
}

export function describeFault({ stage, subvolume, key, path, cause }: LogFault): string {
  const place = [
    subvolume !== undefined && `subvolume ${subvolume}`,
    key && `key ${formatKey(key)}`,
    path && display(path),
  ];
  return `${[`stage ${stage}`, ...place].filter(Boolean).join(', ')}: ${cause}`;
}

const FAULTS_SHOWN = 10;

export class DamagedLogError extends DamageError {
  constructor(readonly faults: readonly LogFault[]) {
    const lines = faults.slice(0, FAULTS_SHOWN).map(describeFault);
    if (faults.length > FAULTS_SHOWN) lines.push(`and ${faults.length - FAULTS_SHOWN} more`);
    super(
      [`the fsync log has ${plural(faults.length, 'fault')}; nothing was written`, ...lines].join('\n  '),
      faults.some(({ stage }) => stage === 'apply') ? { remedy: 'repair-before-replay' } : { remedy: 'salvage-log' },
    );
  }
}
