import { display } from '../core/base/byte-string.js';
import { UsageError } from '../core/base/errors.js';
import { describeFault } from '../core/log/faults.js';
import { discardLog, replayImage } from '../core/ops/replay/replay-image.js';
import { type DeviceOptions, type Devices, observerOf, sourceOf, type UndoOptions } from './values.js';

export interface ReplayOptions extends DeviceOptions, UndoOptions {
  readonly dryRun?: boolean;
  /** Applies all that is sound in a log with faults, which is otherwise refused. */
  readonly salvage?: boolean;
  /** Drops the log. */
  readonly discard?: boolean;
}

export interface ReplayResult {
  readonly hadLog: boolean;
  /** What was applied or, after a discard, lost. Paths are escaped as on the command line. */
  readonly changes: readonly {
    readonly change: 'created' | 'removed' | 'renamed' | 'linked' | 'written' | 'attributes';
    readonly path: string;
  }[];
  readonly faults: readonly string[];
}

/** Applies the fsync log after a crash, as Linux would at mount. */
export function replay(devices: Devices, options: ReplayOptions = {}): ReplayResult {
  if (options.salvage && options.discard) throw new UsageError('a log cannot be both salvaged and discarded');
  const job = options.discard ? discardLog : replayImage;
  const { hadLog, changes, faults } = job(sourceOf(devices, options), observerOf(options), options);
  return {
    hadLog,
    changes: changes.map(({ change, path }) => ({ change, path: display(path) })),
    faults: faults.map(describeFault),
  };
}
