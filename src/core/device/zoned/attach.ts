import { BtrkitError } from '../../base/errors.js';
import type { Device } from '../device.js';
import { DriveKeeper, driveReport, isZonedDrive } from './drive.js';
import { ImageKeeper } from './image-keeper.js';
import { inferReport } from './infer.js';
import { readReport, reportPathOf } from './report-file.js';
import { ZonedDevice } from './zoned-device.js';

/**
 * Gives `device`, which is all of the file or drive at `path`, its zones if it has any. This is the outermost wrapper.
 * With `dry-run`, the device must keep its writes in memory.
 */
export function attachZones(device: Device, path: string, access: 'read' | 'write' | 'dry-run'): Device {
  const writes = access === 'write';
  if (isZonedDrive(path))
    return new ZonedDevice(device, driveReport(path, device.size), writes ? new DriveKeeper(device, path) : undefined);
  const report = readReport(path, device.size);
  if (report) return new ZonedDevice(device, report, writes ? new ImageKeeper(device, path, report) : undefined);
  const inferred = inferReport(device);
  if (inferred && writes) {
    throw new BtrkitError(
      'ERR_ZONE_REPORT',
      `${path} is a zoned image, and cannot be written without its zone report, ${reportPathOf(path)}`,
      { remedy: 'init-zones' },
    );
  }
  return inferred ? new ZonedDevice(device, inferred) : device;
}
