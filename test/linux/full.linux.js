// File systems that are full, or nearly empty and much shared. btrfs-progs checks what is left.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { open } from '../../dist/index.js';
import { assertClean } from '../support/check.js';
import { btrkit, succeeds } from '../support/cli.js';
import { fillUp, INLINE } from '../support/full.js';
import { scratchFolder } from '../support/images.js';

const ZONED = ['-O', 'zoned', '--zone-size', '4M'];

/** btrfs-progs cannot read a zoned image with small zones. */
function assertSound(path) {
  assertClean([path]);
  if (!existsSync(`${path}.zones`)) execFileSync('btrfs', ['check', path], { stdio: 'pipe' });
}

function make(t, size, flags = []) {
  const path = join(scratchFolder(t), 'disk.img');
  succeeds(['mkfs', '-q', '-b', size, ...flags, path]);
  return { path, image: open(path, { write: true, onWarning() {} }) };
}

for (const [name, size, flags] of [
  ['ordinary', '64M', []],
  ['mixed', '16M', ['-M']],
  ['zoned', '56M', ZONED],
]) {
  test(`a full file system can be emptied: ${name}`, (t) => {
    const { path, image } = make(t, size, flags);
    fillUp(image);
    image.close();
    assert.match(btrkit(['put', path, process.execPath, '/more']).stderr, /no space left/);
    succeeds(['truncate', '-s', '0', path, '/big']);
    succeeds(['rm', path, '/v/f0', '/big']);
    // Its files share their leaves with those of /b, so all of them change.
    succeeds(['rm', '-r', path, '/a']);
    succeeds(['subvolume', 'delete', path, '/snapshot']);
    succeeds(['rm', '-r', path, '/b', '/v']);
    succeeds(['mkdir', path, '/new']);
    assertSound(path);
  });
}

for (const [name, flags] of [
  ['ordinary', []],
  ['zoned', ZONED],
]) {
  test(`each fsync that was acknowledged on a full file system can be replayed: ${name}`, (t) => {
    const { path, image } = make(t, '64M', flags);
    fillUp(image, { leastStep: 256 });
    const synced = [];
    assert.throws(
      () => {
        for (;;) {
          const file = `/synced${synced.length}`;
          image.writeFile(file, INLINE);
          image.fsync(file);
          synced.push(file);
        }
      },
      { code: 'ENOSPC' },
    );
    image.abort();
    succeeds(['replay', path]);
    if (flags === ZONED) succeeds(['zones', 'reclaim', '--threshold', '1', path]);
    succeeds(['rm', path, '/big', ...synced]);
    assertSound(path);
  });
}

for (const [name, share] of [
  ['reflinks', (image) => Array.from({ length: 12000 }, (_, index) => image.cp('/v/f', `/v/c${index}`))],
  ['snapshots', (image) => Array.from({ length: 700 }, (_, index) => image.snapshot('/v', `/s${index}`))],
]) {
  test(`a nearly empty image shrinks although its one extent has many ${name}`, (t) => {
    const { path, image } = make(t, '2G');
    image.writeFile('/fill', '');
    image.fallocate('/fill', 0, 1024 * MIB);
    image.commit();
    image.createSubvolume('/v');
    image.writeFile('/v/f', Buffer.alloc(4096, 7));
    share(image);
    image.commit();
    image.rm('/fill');
    image.close();
    succeeds(['resize', path, '200M']);
    succeeds(['resize', path, 'min']);
    assert.ok(statSync(path).size < 100 * MIB, `${statSync(path).size / MIB} MiB`);
    succeeds(['mkdir', path, '/new']);
    assertSound(path);
  });
}
