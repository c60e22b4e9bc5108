import { openForReading } from '../../dist/core/log/open.js';
import { recordingObserver } from './core.js';
import { listingOf } from './listing.js';

/** What btrkit shows of an `ImageSource`, what it says meanwhile, and what it had to recover. */
export function readSource(source, list = listingOf) {
  const observer = recordingObserver();
  const fs = openForReading(source, observer);
  const { volume } = fs.forest;
  try {
    return { listing: list(fs), said: observer.warnings.join('\n'), recovery: volume.recovery, volume };
  } finally {
    volume.close();
  }
}
