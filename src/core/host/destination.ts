import {
  type BigIntStats,
  closeSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { closing } from '../base/closing.js';
import { BtrkitError, calling, unixError } from '../base/errors.js';

/** A local folder or archive to write to. Plain data. */
export interface Destination {
  readonly path: string;
  readonly overwrite: boolean;
  /** The image's own files, which not even `overwrite` may touch. */
  readonly sources: readonly string[];
}

export function refuseIfSource({ sources }: Destination, { dev, ino }: BigIntStats): void {
  for (const source of sources) {
    const stats = statSync(source, { bigint: true, throwIfNoEntry: false });
    if (stats?.dev === dev && stats.ino === ino) {
      throw new BtrkitError(
        'EBUSY',
        `refusing to overwrite ${source}, which is being read`,
        'Restore to another place.',
      );
    }
  }
}

/** With `part`, the name that it has until it is whole, and then gives up for `path`. */
function openArchive(destination: Destination): { fd: number; path: string; part?: string } {
  const stats = statSync(destination.path, { bigint: true, throwIfNoEntry: false });
  let { path } = destination;
  if (stats) {
    refuseIfSource(destination, stats);
    if (stats.isDirectory()) throw unixError('EISDIR', path, { remedy: 'name-archive' });
    if (stats.isBlockDevice())
      throw new BtrkitError('EINVAL', `${path} is a block device`, 'Name a file for the archive.');
    if (stats.isFile() && !destination.overwrite) throw unixError('EEXIST', path, { remedy: 'overwrite' });
    if (!stats.isFile() || /^\/(dev\/(fd\/|stdout)|proc\/)/.test(path)) return { fd: openSync(path, 'w'), path };
    path = realpathSync(path);
  }
  const part = join(dirname(path), `.${basename(path).slice(0, 60)}.btrkit-part`);
  rmSync(part, { force: true });
  return { fd: openSync(part, 'wx', stats ? Number(stats.mode) & 0o777 : 0o666), path, part };
}

/** Gives `use` the means to append to a new file, or to write to a pipe or tape that is there. */
export function withArchiveFile(destination: Destination, use: (sink: (bytes: Buffer) => void) => void): void {
  const named = <T>(call: () => T): T => calling(destination.path, call);
  const { fd, path, part } = named(() => openArchive(destination));
  try {
    const file = { close: () => named(() => closeSync(fd)) };
    closing([file], () => use((bytes) => named(() => writeFileSync(fd, bytes))));
    if (part) named(() => renameSync(part, path));
  } catch (error) {
    if (part) rmSync(part, { force: true });
    throw error;
  }
}
