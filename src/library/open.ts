import { UsageError } from '../core/base/errors.js';
import { openSession, Session } from '../core/session/session.js';
import { Handle } from './handle.js';
import { Image } from './image.js';
import { type DeviceOptions, type Devices, nameOf, observerOf, type Path, sourceOf } from './values.js';

export interface OpenOptions extends DeviceOptions {
  /** Locks the image, and allows edits. */
  readonly write?: boolean;
  /** The path or id of the subvolume at which paths start, in place of the top-level one. */
  readonly subvolume?: Path | number;
  /** `false` shows the last commit without the fsync log, and is only for reading. */
  readonly replay?: boolean;
}

/** Opens a file system as a mount would show it. Close it when done. */
export function open(devices: Devices, options: OpenOptions = {}): Image {
  const { write = false, replay = true, subvolume } = options;
  if (write && !replay) throw new UsageError('an image cannot be written without replaying its log');
  const source = sourceOf(devices, options);
  const observer = observerOf(options);
  const top = typeof subvolume === 'number' ? String(subvolume) : subvolume;
  const settings = { replay, logs: true, subvolume: top === undefined ? top : nameOf(top) };
  const reopen = (): Session => openSession(source, observer, { ...settings, access: write ? 'write' : 'read' });
  return new Image(new Handle(reopen, write));
}
