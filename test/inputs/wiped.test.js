// wipefs erases the eight bytes of a magic, and nothing else.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit, named, succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { digestOf, writeAt } from '../support/raw-images.js';

const MAGICS = [(64 << 10) + 64, (64 << 20) + 64];

function crashed(t, size, count = 1) {
  const folder = scratchFolder(t);
  const images = Array.from({ length: count }, (_, index) => join(folder, `${index}.img`));
  succeeds(['mkfs', '-q', '-b', size, ...images]);
  succeeds(['batch', ...named(images), '-'], { input: 'touch /old\nsync\ntouch /new\nfsync /new\npowercut\n' });
  return { folder, images };
}

function wipe(image, copies) {
  for (const offset of MAGICS.slice(0, copies))
    if (offset < statSync(image).size) writeAt(image, offset, Buffer.alloc(8));
}

for (const [what, size, devices, wipedDevices, copies] of [
  ['the first copy', '200M', 1, 1, 1],
  ['all copies', '200M', 1, 1, 2],
  ['the only copy', '48M', 1, 1, 1],
  ['one device of two', '200M', 2, 1, 2],
  ['both devices', '200M', 2, 2, 2],
]) {
  test(`with the magic gone from ${what}, the log is read, and a repair keeps it`, (t) => {
    const { folder, images } = crashed(t, size, devices);
    for (const image of images.slice(0, wipedDevices)) wipe(image, copies);
    const before = images.map(digestOf);
    const { stdout, stderr } = btrkit(['ls', ...named(images)]);
    assert.equal(stdout, 'new\nold\n');
    assert.match(stderr, /no btrfs magic.*all else in it is whole/);
    assert.equal(btrkit(['check', ...named(images)]).status, 1);

    const undo = join(folder, 'undo');
    succeeds(['check', '--repair', '--undo-file', undo, ...named(images)]);
    const repaired = btrkit(['ls', ...named(images)]);
    assert.deepEqual([repaired.stdout, repaired.stderr], ['new\nold\n', '']);
    succeeds(['undo', undo, ...named(images)]);
    assert.deepEqual(images.map(digestOf), before);
  });
}

test('a wiped btrfs under something newer is read only on request', (t) => {
  const [image] = crashed(t, '200M').images;
  wipe(image, 1);
  writeAt(image, 4086, Buffer.from('SWAPSPACE2'));
  assert.match(btrkit(['ls', image]).stderr, /swap space.*\n.*give --super 0/);
  assert.equal(succeeds(['ls', '--super', '0', image]), 'new\nold\n');
});
