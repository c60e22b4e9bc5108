import type { Observer } from '../../base/observer.js';
import type { ImageSource } from '../../device/open-devices.js';
import type { Forest } from '../../tree/forest.js';
import { openChunks, openImage, withVolume } from '../../recovery/open-forest.js';
import { reportRecovery } from '../../recovery/report.js';

/**
 * What a dump cannot do without. With `chunks`, a lost root tree is not searched for. Only with `data`, the places of
 * file data, is a feature refused that btrkit does not support.
 */
export type Needs = 'chunks' | 'roots' | 'data';

/** The file system as it is on disk, read-only. Close its volume when done. */
export function openForDump(source: ImageSource, needs: Needs, observer: Observer): Forest {
  if (needs !== 'chunks' || source.recovery?.root !== undefined) {
    return openImage({ ...source, anyFeatures: needs !== 'data' }, 'read', observer);
  }
  return withVolume(source, 'read', observer, (volume) => {
    const forest = openChunks(volume);
    reportRecovery(volume, (message) => volume.reportDamage(message));
    return forest;
  });
}
