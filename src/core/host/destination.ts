import { type BigIntStats, closeSync, openSync, statSync, writeFileSync } from 'node:fs';
import { BtrkitError, systemError, unixError } from '../base/errors.js';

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

function openArchive(destination: Destination): number {
  const { path, overwrite } = destination;
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (!stats) return openSync(path, overwrite ? 'w' : 'wx');
  refuseIfSource(destination, stats);
  if (stats.isDirectory()) throw unixError('EISDIR', path, 'Name a file for the archive, or leave out --tar.');
  if (stats.isBlockDevice())
    throw new BtrkitError('EINVAL', `${path} is a block device`, 'Name a file for the archive.');
  if (stats.isFile() && !overwrite) throw unixError('EEXIST', path, 'Give -o to overwrite it.');
  return openSync(path, 'w');
}

/** Gives `use` the means to append to a new file, or to write to a pipe or tape that is there. */
export function withArchiveFile(destination: Destination, use: (sink: (bytes: Buffer) => void) => void): void {
  const named = <T>(call: () => T): T => {
    try {
      return call();
    } catch (error) {
      throw systemError(error, destination.path);
    }
  };
  const fd = named(() => openArchive(destination));
  try {
    use((bytes) => named(() => writeFileSync(fd, bytes)));
  } finally {
    named(() => closeSync(fd));
  }
}
