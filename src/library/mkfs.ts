import { formatImage } from '../core/ops/mkfs/format-image.js';
import type { FormatOptions } from '../core/ops/mkfs/options/settings.js';
import { type DeviceOptions, type Devices, nameOf, observerOf, optionalNumber, type Path, sourceOf } from './values.js';

export interface MkfsOptions extends Omit<FormatOptions, 'rootdir' | 'tar'>, DeviceOptions {
  /** A local folder to copy. */
  readonly rootdir?: Path;
  /** A local tar archive to unpack. */
  readonly tar?: Path;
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
  const [rootdir, tar] = [options.rootdir, options.tar].map((path) => (path === undefined ? undefined : nameOf(path)));
  const made = formatImage(sourceOf(devices, options), { ...options, rootdir, tar, observer: observerOf(options) });
  return { uuid: made.uuid, devices: made.devices.map(({ name, size }) => ({ name, size })) };
}
