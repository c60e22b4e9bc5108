import { BtrkitError } from '../base/errors.js';
import type { Device } from '../device/device.js';
import { type ImageSource, openForFormatting } from '../device/open-devices.js';
import { findSignatures, wipeSignatures } from '../device/signatures.js';
import { type MadeFileSystem, makeFileSystem, type MakeOptions } from './make-file-system.js';
import { resolveSettings } from './settings.js';

export interface FormatImageOptions extends MakeOptions {
  /** Overwrites a file system or a partition table. */
  readonly force?: boolean;
}

function requireBlank(device: Device): void {
  const [found] = findSignatures(device);
  if (found) throw new BtrkitError('EEXIST', `${device.name} holds ${found.name}`, 'Add -f to overwrite it.');
}

/** Makes a file system in files, partitions or drives. */
export function formatImage(source: ImageSource, options: FormatImageOptions = {}): MadeFileSystem {
  resolveSettings(options, source.paths.length);
  const devices = openForFormatting(source, options.observer);
  try {
    if (!options.force) devices.forEach(requireBlank);
    devices.forEach(wipeSignatures);
    return makeFileSystem(devices, options);
  } finally {
    for (const device of devices) device.close();
  }
}
