import { systemEnvironment } from '../core/base/environment.js';
import { UsageError } from '../core/base/errors.js';
import { findSubvolume } from '../core/fs/subvolume/find.js';
import { openImage } from '../core/recovery/open-forest.js';
import { keepRoomForTrees } from '../core/relocation/reclaim-groups.js';
import { openForReading, openWith } from '../core/session/open.js';
import { EditSession } from '../core/session/session.js';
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
  const openSession = (): EditSession => {
    const session = write
      ? EditSession.open(() => openImage(source, 'write', observer), { logs: true, afterCommit: keepRoomForTrees })
      : new EditSession(openForReading(source, observer, { replay }), systemEnvironment);
    return openWith(
      () => session.forest,
      (forest) => {
        if (subvolume !== undefined)
          session.fs.topId = findSubvolume(
            forest,
            nameOf(typeof subvolume === 'number' ? String(subvolume) : subvolume),
          );
        return session;
      },
    );
  };
  return new Image(new Handle(openSession, write));
}
