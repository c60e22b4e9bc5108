import { openForReading } from '../../dist/core/log/open.js';
import { listingOf } from './listing.js';

/** Keeps the warnings in `warnings`. */
export function recordingObserver() {
  const warnings = [];
  return { warnings, warn: (message) => warnings.push(message), progress() {} };
}

/** What btrkit shows of the images, with their log unless `replay` is false. */
export function listImages(paths, { replay = true, observer = recordingObserver() } = {}) {
  const fs = openForReading({ paths }, observer, { replay });
  try {
    return listingOf(fs);
  } finally {
    fs.forest.volume.close();
  }
}

/** A seeded source of integers below a limit. */
export function seededRandom(seed) {
  return (limit) => {
    seed = (seed + 0x9e3779b9) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return Math.floor((((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32) * limit);
  };
}
