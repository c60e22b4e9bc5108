import type { Device } from './device.js';
import { FileDevice } from './file-device.js';
import { MemoryDevice } from './memory-device.js';

/** With `dry-run`, writes work but stay in memory. */
export type Access = 'read' | 'write' | 'dry-run';

/** Where a file system is. Plain data, so that a worker thread can open it too. */
export interface ImageSource {
  readonly paths: readonly string[];
}

/** Opens all of them or none. */
export function openDevices(source: ImageSource, access: Access): Device[] {
  const devices: Device[] = [];
  try {
    for (const path of source.paths) {
      const device = FileDevice.open(path, access === 'write');
      devices.push(access === 'dry-run' ? MemoryDevice.over(device) : device);
    }
    return devices;
  } catch (error) {
    for (const device of devices) device.close();
    throw error;
  }
}
