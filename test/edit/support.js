import assert from 'node:assert/strict';
import { join } from 'node:path';
import { storedExtents } from '../../dist/core/fs/read/extent-map.js';
import { check, mkfs } from '../../dist/index.js';
import { withFileSystem } from '../support/core.js';
import { edit } from '../support/edits.js';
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
  const result = edit(path, use);
  assertSound(path);
  return result;
}

/** The extent items of a file as `kind start-end`, with `/n` for a compression type. */
export function layoutOf(path, file) {
  const extents = withFileSystem({ paths: [path] }, (fs) => {
    const { subvolume, inode } = fs.resolve(file);
    return [...storedExtents(subvolume, inode)];
  });
  return extents.map(
    ({ kind, start, end, compression }) => `${kind} ${start}-${end}${compression ? `/${compression}` : ''}`,
  );
}
