import { type BigIntStats, statSync } from 'node:fs';
import { BtrkitError } from '../base/errors.js';

/** A local folder or archive to write to. Plain data. */
export interface Destination {
  readonly path: string;
  readonly overwrite: boolean;
  /** The image's own files, which not even `overwrite` may touch. */
  readonly sources: readonly string[];
}

export function refuseIfSource({ sources }: Pick<Destination, 'sources'>, { dev, ino }: BigIntStats): void {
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
