// Each command that a message suggests keeps the user's flags, runs, and helps.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { withImageNamed } from '../../dist/cli/advice.js';
import { SuperFlag } from '../../dist/core/format/superblock.js';
import { Transaction } from '../../dist/core/transaction/transaction.js';
import { writeSuperblocks } from '../../dist/core/volume/write-superblocks.js';
import { follow, followAll, suggestedCommands } from '../support/advice.js';
import { btrkit, named, succeeds } from '../support/cli.js';
import { tamper } from '../support/damage.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { copyInto, loseBlocks, writeAt } from '../support/raw-images.js';
import { sketchImage, TOP } from '../support/sketch.js';
import { makeQcow2 } from '../support/wrappers.js';

const SOURCES = new URL('../../src/', import.meta.url).pathname;
/** These need no image, or are named only as something to read about. */
const GENERAL = /^`btrkit (mkfs|chattr|cp|defrag|zones (copy|init)|COMMAND|\$|(\w+ )?--help|undo`|batch`)/;
const draw = (sketch) => sketch.small(TOP, 'file', 'hello');

test('every suggestion in the source can be completed to a command that parses', (t) => {
  const folder = scratchFolder(t);
  const suggestions = new Set();
  for (const path of readdirSync(SOURCES, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
    const code = readFileSync(join(SOURCES, path), 'utf8')
      .replace(/^\s*(\/\/|\/?\*).*/gm, '')
      .replaceAll('${id}', '256');
    for (const [, text] of code.matchAll(/(?<=['\\ ])(`btrkit [-\w ]+)\\?`/g)) suggestions.add(`${text}\``);
  }
  assert.ok(suggestions.size > 15);
  const recovery = { superblock: 1, root: 4096, chunkRoot: 8192 };
  const source = { paths: ["it's gone.img", 'b.img'], partition: 2, direct: true, recovery };
  for (const suggestion of [...suggestions].filter((text) => !GENERAL.test(text))) {
    const command = withImageNamed(suggestion, source).slice(1, -1);
    assert.match(command, /--device b.img --partition 2 --direct/, suggestion);
    assert.match(follow(command, folder, { SIZE: '1G' }).stderr, /^btrkit: it's gone.img: no such file/, command);
  }
});

test('a repair is suggested with the offset of the file system, and then the edit works', (t) => {
  const { paths, image, folder } = sketchImage(t, draw, { size: 64 << 20 });
  loseBlocks(paths, ({ owner }) => owner === 2);
  const disk = join(folder, 'a disk.img');
  writeFileSync(disk, '');
  truncateSync(disk, 65 << 20);
  copyInto(disk, 1 << 20, image);
  const mkdir = () => btrkit(['mkdir', '--image-offset', '1M', disk, '/new']);
  const [check] = suggestedCommands(mkdir());
  const [plan] = suggestedCommands(follow(check, folder));
  assert.match(follow(plan, folder).stdout, /run it again without --dry-run/);
  assert.equal(follow(plan.replace(' --dry-run', ''), folder).status, 0);
  assert.equal(mkdir().status, 0);
});

test('a later superblock that was chosen is kept in the advice, and the repair starts from it', (t) => {
  const { image, folder } = sketchImage(t, draw);
  writeAt(image, 0, Buffer.alloc(1 << 20));
  writeAt(image, 32768, Buffer.from('\x01CD001\x01'));
  assert.match(btrkit(['check', image]).stderr, /give --super 1/);
  const [plan] = suggestedCommands(btrkit(['check', '--super', '1', image]));
  assert.equal(follow(plan.replace(' --dry-run', ''), folder).status, 0);
  assert.equal(succeeds(['cat', image, '/file']), 'hello');
});

function assertOffersOnlyRestore(image, folder, obstacle) {
  const check = btrkit(['check', image]);
  assert.match(check.stdout.replace(/\s+/g, ' '), obstacle);
  assert.doesNotMatch(check.stdout, /--repair|Repair: (?!Not possible)/);
  followAll(check, folder);
  assert.equal(readFileSync(join(folder, 'FOLDER/file'), 'utf8'), 'hello');
}

test('no repair is promised while btrfstune has unfinished work', (t) => {
  const { paths, image, folder } = sketchImage(t, draw, { size: 64 << 20 });
  const flags = SuperFlag.WRITTEN + SuperFlag.CHANGING_FSID_V2;
  tamper(paths, ({ volume }) => writeSuperblocks(volume, { ...volume.superblock, flags }, new Map()));
  assertOffersOnlyRestore(image, folder, /Run btrfstune again/);
});

test('no repair is promised in a disk that can only be read', (t) => {
  const { paths, image, folder, out } = sketchImage(t, draw, { size: 64 << 20 });
  loseBlocks(paths, ({ owner }) => owner === 2);
  makeQcow2(out, image);
  assertOffersOnlyRestore(out, folder, /qemu-img convert/);
  assert.doesNotMatch(btrkit(['check', '--repair', '--dry-run', out]).stdout, /run it again/);
});

test('a missing device is called that, by every command that would write', (t) => {
  const { paths, folder } = sketchImage(t, draw, { size: 64 << 20, devices: 2, data: 'raid1', metadata: 'raid1' });
  for (const command of [
    ['mkdir', '/d'],
    ['resize', 'min'],
    ['check', '--init-extent-tree'],
  ]) {
    const { status, stderr } = btrkit([command[0], paths[0], command[1]], { cwd: folder });
    assert.equal(status, 3);
    assert.match(stderr, /cannot write while device 2 .* is missing\nName it with --device/);
  }
  followAll(btrkit(['check', paths[0]]), folder, { PATH: paths[1] });
  assert.equal(btrkit(['mkdir', ...named(paths), '/d']).status, 0);
});

test('a missing device is called that where the chunk tree is lost too', (t) => {
  const { paths, folder } = sketchImage(t, draw, { size: 64 << 20, devices: 2, data: 'raid1', metadata: 'raid1' });
  loseBlocks([paths[0]], ({ owner }) => owner === 3);
  assert.match(
    btrkit(['check', '--repair', paths[0]], { cwd: folder }).stderr,
    /cannot write while device 2 .* is missing/,
  );
});

test('the replay that check suggests applies the log, on all devices', (t) => {
  const folder = scratchFolder(t);
  const paths = unpackFixture('crash/raid1', folder);
  followAll(btrkit(['check', ...named(paths)]), folder);
  assert.equal(JSON.parse(succeeds(['check', '--json', ...named(paths)])).hasLog, false);
});

test('a deleted subvolume is called that, and can be restored by its id', (t) => {
  const { paths, image, folder } = sketchImage(t, draw, { size: 64 << 20 });
  succeeds(['subvolume', 'snapshot', image, '/', '/gone']);
  tamper(paths, markDeleted);
  assert.match(succeeds(['subvolume', 'list', '-d', image]), /^256 /m);
  followAll(btrkit(['subvolume', 'set-default', image, '256']), folder);
  assert.equal(readFileSync(join(folder, 'FOLDER/file'), 'utf8'), 'hello');
});

function markDeleted(forest) {
  const transaction = new Transaction(forest);
  const { key, item } = forest.findRoot(256);
  forest.putRoot({ key, item: { ...item, refs: 0 } });
  transaction.commit();
}
