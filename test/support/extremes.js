// The longest and largest that each writer can store, for the rules of `check` and for Linux's own tree checker.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { mkfs, open } from '../../dist/index.js';
import { btrkit } from './cli.js';

export const NODE_SIZES = [4 * KIB, 16 * KIB, 64 * KIB];
/** What the headers of a leaf and of an item take, and then those of an attribute and of an inline extent. */
const [LEAF_HEADS, XATTR_HEAD, INLINE_HEAD] = [101 + 25, 30, 21];

const longest = (start) => start.padEnd(255, 'n');

/** Each limit is met, and one byte more is refused. */
function stretch(image, nodeSize) {
  const [folder, file] = [`/${longest('folder')}`, `/${longest('file')}`];
  const upTo = (limit, code, make) => {
    assert.throws(() => make(limit + 1), { code });
    make(limit);
  };
  image.mkdir(folder);
  upTo(255, 'ENAMETOOLONG', (length) => image.writeFile(`/${'file'.padEnd(length, 'n')}`, Buffer.alloc(2 * KIB, 1)));
  upTo(nodeSize - LEAF_HEADS - XATTR_HEAD - 255, 'ENOSPC', (length) =>
    image.setXattr(file, longest('user.'), Buffer.alloc(length, 2)),
  );
  upTo(Math.min(4095, nodeSize - LEAF_HEADS - INLINE_HEAD), 'ENAMETOOLONG', (length) =>
    image.symlink('t'.repeat(length), `${folder}/link`),
  );
  // More names in one folder than one item holds.
  for (let count = 0; count <= nodeSize / 255; count++) image.link(file, `${folder}/${longest(`${count}`)}`);
  for (const compress of ['zlib', 'lzo', 'zstd'])
    for (const size of [4 * KIB - 1, 128 * KIB + 1])
      image.writeFile(`${folder}/${compress}-${size}`, Buffer.alloc(size, 'text'), { compress });
  image.write(`${folder}/sparse`, 'end', 2 ** 53 - MIB - 3);
  image.chown(file, 2 ** 32 - 2, 2 ** 32 - 2);
  image.chmod(file, 0o7777);
  image.chattr(folder, '+aAcdDiS');
  return folder;
}

/** Gives the path of an image by each writer. The one named `fsync` has it all in its log. */
export function extremeImages(scratch, nodeSize) {
  const [edit, fsync, packed, tar] = ['edit', 'fsync', 'mkfs', 'tar'].map((name) =>
    join(scratch, `${name}-${nodeSize}`),
  );
  const options = { size: 64 * MIB, nodeSize, metadata: 'single' };
  for (const path of [edit, fsync]) {
    mkfs(path, options);
    const image = open(path, { write: true });
    // The first use of a feature would make an fsync commit.
    for (const compress of ['lzo', 'zstd']) image.writeFile('/first', Buffer.alloc(KIB, 1), { compress });
    image.commit();
    const folder = stretch(image, nodeSize);
    if (path === fsync) {
      for (const name of ['/', folder]) image.fsync(name);
    } else {
      image.createSubvolume(`/${longest('subvolume')}`);
      image.commit();
    }
    image.abort();
  }
  assert.equal(btrkit(['restore', '--tar', edit, tar]).status, 0);
  mkfs(packed, { ...options, tar, compress: 'zstd' });
  return { edit, fsync, mkfs: packed };
}
