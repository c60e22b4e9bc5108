// Scans windows of whole disks, in any thread.
import type { Observer } from '../../base/observer.js';
import type { Range } from '../../base/ranges.js';
import type { Job } from '../../base/workers/worker-pool.js';
import type { Device } from '../../device/device.js';
import { type ImageSource, openDevices } from '../../device/open-devices.js';
import { type Finds, OVERHANG, scanWindow, WINDOW } from './find-blocks.js';

export interface ScanTask extends Range {
  readonly disk: number;
}

/** Each path whole, out of its container. Close them when done. */
export function openWholeDisks(source: ImageSource, observer?: Observer): Device[] {
  return openDevices({ ...source, starts: source.paths.map(() => [0]) }, 'read', observer);
}

export function scannerOf(disks: readonly Device[]): (task: ScanTask) => Finds {
  const buffer = Buffer.allocUnsafeSlow(WINDOW + OVERHANG);
  return (task) => scanWindow(disks[task.disk], task, buffer);
}

export const job: Job<ImageSource, ScanTask, Finds> = {
  moduleUrl: new URL('./scan-job.js', import.meta.url).href,
  start: (source) => scannerOf(openWholeDisks(source)),
};
