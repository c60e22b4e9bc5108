import { formatImage } from '../core/mkfs/format-image.js';
import type { FormatOptions } from '../core/mkfs/settings.js';
import { type DeviceOptions, type Devices, observerOf, optionalNumber, sourceOf } from './values.js';

export interface MkfsOptions extends FormatOptions, DeviceOptions {
  /** Overwrites a file system or a partition table. */
  readonly force?: boolean;
}

export interface MkfsResult {
  readonly uuid: string;
  readonly devices: readonly { readonly name: string; readonly size: number }[];
}

/** Makes a file system, and the image files if need be. */
export function mkfs(devices: Devices, options: MkfsOptions = {}): MkfsResult {
  for (const name of ['size', 'free'] as const) optionalNumber(options[name], name);
  const made = formatImage(sourceOf(devices, options), { ...options, observer: observerOf(options) });
  return { uuid: made.uuid, devices: made.devices };
}
