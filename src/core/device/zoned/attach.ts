import type { Device } from '../device.js';
import { ImageKeeper } from './image-keeper.js';
import { readReport } from './report-file.js';
import { ZonedDevice } from './zoned-device.js';

/**
 * Gives `device`, which is all of the file or drive at `path`, its zones if it has any. This is the outermost wrapper.
 * With `dry-run`, the device must keep its writes in memory.
 */
export function attachZones(device: Device, path: string, access: 'read' | 'write' | 'dry-run'): Device {
  const report = readReport(path, device.size);
  if (!report) return device;
  return new ZonedDevice(device, report, access === 'write' ? new ImageKeeper(device, path, report) : undefined);
}
