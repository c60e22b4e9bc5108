import assert from 'node:assert/strict';
import { join } from 'node:path';
import { storedExtents } from '../../dist/core/fs/extent-map.js';
import { openForReading } from '../../dist/core/log/open.js';
import { check, mkfs, open } from '../../dist/index.js';
import { recordingObserver } from '../support/core.js';
import { scratchFolder } from '../support/images.js';

export function assertSound(images) {
  assert.deepEqual(check(images, { data: true }), { verdict: 'clean', findings: [] });
}

/** An empty file system in a new folder. */
export function newImage(t, options = {}) {
  const folder = scratchFolder(t);
  const path = join(folder, 'disk.img');
  mkfs(path, { size: 128 << 20, ...options });
  return { folder, path };
}

/** Commits what `use` does, and returns its result. The image must be sound afterwards. */
export function edited(path, use) {
  const image = open(path, { write: true });
  try {
    const result = use(image);
    image.close();
    assertSound(path);
    return result;
  } finally {
    image.abort();
  }
}

/** The extent items of a file as `kind start-end`, with `/n` for a compression type. */
export function layoutOf(path, file) {
  const fs = openForReading({ paths: [path] }, recordingObserver());
  const { subvolume, inode } = fs.resolve(file);
  const extents = [...storedExtents(subvolume, inode)];
  fs.forest.volume.close();
  return extents.map(
    ({ kind, start, end, compression }) => `${kind} ${start}-${end}${compression ? `/${compression}` : ''}`,
  );
}
