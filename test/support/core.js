// Opens images through the core, and closes them again.
import { withAdvice } from '../../dist/core/base/remedy.js';
import { openForReading } from '../../dist/core/session/open.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import '../../dist/remedies.js';
import { listingOf } from './listing.js';

/** Keeps the warnings in `warnings`. */
export function recordingObserver() {
  const warnings = [];
  return { warnings, warn: (message, advice) => warnings.push(withAdvice(message, advice)), progress() {} };
}

/** Calls `use` with the trees as they are on disk. */
export function withForest(paths, access, use) {
  const forest = openImage({ paths }, access, recordingObserver());
  try {
    return use(forest);
  } finally {
    forest.volume.close();
  }
}

/** Calls `use` with the file system as a mount shows it: with its log, unless `replay` is false. */
export function withFileSystem(source, use, { replay = true, observer = recordingObserver() } = {}) {
  const fs = openForReading(source, observer, { replay });
  try {
    return use(fs);
  } finally {
    fs.forest.volume.close();
  }
}

export function listImages(paths, options) {
  return withFileSystem({ paths }, listingOf, options);
}

/** What btrkit shows of an `ImageSource`, what it says meanwhile, and what it had to recover. */
export function readSource(source, list = listingOf) {
  const observer = recordingObserver();
  const [listing, volume] = withFileSystem(source, (fs) => [list(fs), fs.forest.volume], { observer });
  return { listing, said: observer.warnings.join('\n'), recovery: volume.recovery, volume };
}
