// One ordinary disaster at a time, through the command line, as the guide has it.
import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { mkfs } from '../../dist/index.js';
import { follow, suggestedCommands } from '../support/advice.js';
import { btrkit, succeeds } from '../support/cli.js';
import { edit } from '../support/edits.js';
import { FIXTURES, scratchFolder, unpackFixture } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';
import {
  copyInto,
  digestOf,
  filledParts,
  loseBlocks,
  readAt,
  SUPERBLOCK,
  treeBlocksOf,
  writeAt,
} from '../support/raw-images.js';
import { agedImages } from './aged.js';

const MIB = 1 << 20;
const UUID = '11111111-2222-3333-4444-555555555555';
const { paths: aged, files } = agedImages(scratchFolder({ after }), { uuid: UUID, label: 'mine', size: 300 * MIB });

/** The file system lies at `offset` of a new disk. */
function setUp(t, offset = 0) {
  const folder = scratchFolder(t);
  const image = join(folder, 'disk.img');
  writeFileSync(image, '');
  truncateSync(image, offset + statSync(aged[0]).size);
  copyInto(image, offset, aged[0]);
  const run = (verb, ...args) => btrkit([verb, image, ...args], { cwd: folder });
  const report = () =>
    new Map(parseJsonLines(readFileSync(join(folder, 'report'), 'utf8')).map((each) => [each.path, each]));
  return { folder, image, out: join(folder, 'out'), run, report };
}

function assertAllIn(out, below = '/') {
  for (const [path, text] of files)
    if (path.startsWith(below)) assert.equal(readFileSync(out + path, 'utf8'), text, path);
}

const wipeSuperblocks = (image) =>
  [SUPERBLOCK, 64 * MIB].forEach((offset) => writeAt(image, offset, Buffer.alloc(4096)));

/** As a mkfs does that discards nothing. */
function formatOver(image, options) {
  mkfs(`${image}.new`, { size: 300 * MIB, ...options });
  for (const [offset, bytes] of filledParts(`${image}.new`)) {
    for (let at = 0; at < MIB; at += 16384) {
      const block = bytes.subarray(at, at + 16384);
      if (block.some(Boolean)) writeAt(image, offset + at, block);
    }
  }
}

function placeOf(image, text) {
  for (const [offset, bytes] of filledParts(image)) if (bytes.includes(text)) return offset + bytes.indexOf(text);
  assert.fail('the text is not in the image');
}

const [LARGE, LARGE_TEXT] = [...files].findLast(([path, text]) => path.startsWith('/home/') && text.length > 20_000);

test('a removed folder is listed, printed and restored beside what exists', (t) => {
  const { image, out, run, report } = setUp(t);
  edit(image, (fs) => fs.rm('/home/d5', { recursive: true }));
  const removed = [...files.keys()].filter((path) => path.startsWith('/home/d5/'));
  const listed = run('ls', '--deleted').stdout.split('\n');
  assert.deepEqual(
    removed.filter((path) => !listed.includes(path)),
    [],
  );
  assert.ok(!listed.includes('/home/d6'));
  assert.equal(run('cat', '--deleted', removed[0]).stdout, files.get(removed[0]));
  run('restore', '--deleted', '--report', 'report', out);
  assertAllIn(out);
  for (const path of files.keys()) assert.equal(report().get(path).deleted, removed.includes(path), path);
});

test('each name of a file with several comes back, whether or not another is left', (t) => {
  const { image, out, run } = setUp(t);
  edit(image, (fs) => {
    fs.mkdir('/home/links');
    fs.writeFile('/home/links/a', 'gone');
    fs.link('/home/links/a', '/home/links/b');
    fs.link(LARGE, '/home/links/c');
  });
  edit(image, (fs) => fs.rm('/home/links', { recursive: true }));
  run('restore', '--deleted', '--path', 'home/links', out);
  assert.deepEqual(
    ['a', 'b', 'c'].map((name) => readFileSync(`${out}/home/links/${name}`, 'utf8')),
    ['gone', 'gone', LARGE_TEXT],
  );
});

test('a deleted file whose name is taken comes back under another', (t) => {
  const { image, out, run } = setUp(t);
  edit(image, (fs) => {
    fs.unlink(LARGE);
    fs.writeFile(LARGE, 'new');
  });
  run('restore', '--deleted', '--path', `${LARGE}*`, out);
  assert.deepEqual(
    [LARGE, `${LARGE}~deleted-1`].map((path) => readFileSync(out + path, 'utf8')),
    ['new', LARGE_TEXT],
  );
});

test('a deleted file whose space was written over is found out by its old checksums', (t) => {
  const { image, out, run, report } = setUp(t);
  edit(image, (fs) => fs.unlink(LARGE));
  writeAt(image, placeOf(image, LARGE_TEXT) + 4096, Buffer.from('something else'));
  const { status, stderr } = run('restore', '--deleted', '--report', 'report', '--path', LARGE, out);
  assert.deepEqual([status, stderr.includes(`${LARGE}: bytes 4096 to 8191`)], [1, true]);
  assert.deepEqual([report().get(LARGE).state, report().get(LARGE).lostRanges.length], ['partial', 1]);
});

test('a subvolume that was deleted and cleaned up comes back at its path', (t) => {
  const { image, out, run } = setUp(t);
  edit(image, (fs) => fs.deleteSubvolume('/home'));
  const [{ subvolumes }] = parseJsonLines(run('scan', '--json').stdout);
  assert.deepEqual(
    subvolumes.filter(({ deleted }) => deleted).map(({ path }) => path),
    ['/home'],
  );
  run('restore', '--deleted', out);
  assertAllIn(out);
});

test('without a partition table or a superblock, the scan finds the start, and its command gets the files', (t) => {
  const offset = 63 * 512;
  const { folder, image, out, run } = setUp(t, offset);
  for (const place of [SUPERBLOCK, 64 * MIB]) writeAt(image, offset + place, Buffer.alloc(4096));
  const [found, ...others] = parseJsonLines(run('scan', '--json').stdout);
  assert.deepEqual(
    [found.uuid, found.nodeSize, found.checksum, found.devices[0].offset, others],
    [UUID, 4096, 'crc32c', `${offset}`, []],
  );
  follow(suggestedCommands(run('scan'))[0], folder, { FOLDER: out });
  assertAllIn(out);
});

test('with --fsid a repair reaches beyond a partition that was made since, and says which is needed', (t) => {
  const { image, run } = setUp(t, MIB);
  writeAt(image, MIB + SUPERBLOCK, Buffer.alloc(4096));
  const table = Buffer.alloc(66);
  table.writeUInt8(0x83, 4);
  table.writeUInt32LE(64, 8);
  table.writeUInt32LE(4096, 12);
  table.writeUInt16LE(0xaa55, 64);
  writeAt(image, 446, table);
  assert.match(run('check', '--repair', '--dry-run', '--fsid', UUID).stdout, /run it again without --dry-run/);
  const { status, stderr } = run('check', '--repair', '--fsid', UUID);
  assert.deepEqual([status, stderr.includes(`starts at byte ${MIB} and has at least ${300 * MIB} bytes`)], [0, true]);
});

test('wiped superblocks are repaired, and undo wipes them again', (t) => {
  const { image, out, run } = setUp(t);
  wipeSuperblocks(image);
  const digest = digestOf(image);
  assert.match(run('ls').stderr, /btrkit scan/);
  assert.equal(run('check', '--repair', '--undo-file', 'undo').status, 0);
  succeeds(['restore', image, out]);
  assertAllIn(out);
  const chunkTreeUuids = treeBlocksOf([image]).map(({ offset }) => readAt(image, offset + 64, 16).toString('hex'));
  assert.equal(new Set(chunkTreeUuids).size, 1);
  succeeds(['undo', join(out, '../undo'), image]);
  assert.equal(digestOf(image), digest);
});

test('a file system under a newer one is read and repaired only with --fsid', (t) => {
  const { image, out, run } = setUp(t);
  formatOver(image, { label: 'theirs' });
  const labels = parseJsonLines(run('scan', '--json').stdout).map(({ uuid, label }) => [uuid === UUID, label]);
  assert.deepEqual(labels, [
    [true, null],
    [false, 'theirs'],
  ]);
  const digest = digestOf(image);
  assert.deepEqual([run('check', '--repair', '--scan').status, digestOf(image)], [0, digest]);
  run('restore', '--fsid', UUID, out);
  assertAllIn(out, '/home/d7');
  run('check', '--repair', '--fsid', UUID);
  assert.equal(run('cat', LARGE).stdout, LARGE_TEXT);
});

test('the blocks of an earlier file system with the same UUID are no newer commit', (t) => {
  const { image, run } = setUp(t);
  formatOver(image, { uuid: UUID, nodeSize: 4096 });
  const digest = digestOf(image);
  assert.equal(run('ls', '--scan').stdout, '');
  assert.deepEqual([run('check', '--repair', '--scan').status, digestOf(image)], [0, digest]);
});

test('the commands that can write too take --scan only for reading', (t) => {
  const { image, run } = setUp(t);
  wipeSuperblocks(image);
  assert.match(btrkit(['subvolume', 'list', '--scan', image]).stdout, /\/home/);
  assert.equal(run('xattr', '--scan', '-w', 'user.a', 'b', '/home').status, 2);
});

test('a repair does not write over another format that it recognises', (t) => {
  const { image, run } = setUp(t);
  wipeSuperblocks(image);
  writeAt(image, 0, Buffer.from('XFSB'));
  const digest = digestOf(image);
  assert.deepEqual([run('check', '--repair').status, digestOf(image)], [3, digest]);
});

test('a scan that was cut off goes on from its file, which then stands for the scan', (t) => {
  const { folder, image, out, run } = setUp(t);
  wipeSuperblocks(image);
  const saved = join(folder, 'saved');
  const { stdout } = run('scan', '--save', saved);
  const whole = readFileSync(saved);
  truncateSync(saved, whole.length - 5);
  appendFileSync(saved, 'torn');
  assert.match(run('ls', '--scan-file', saved).stderr, /unfinished/);
  assert.deepEqual([run('scan', '--save', saved).stdout, readFileSync(saved)], [stdout, whole]);
  assert.doesNotMatch(run('restore', '--scan-file', saved, out).stderr, /scanning/);
  assertAllIn(out);
  const notes = join(folder, 'notes');
  writeFileSync(notes, 'my notes');
  assert.deepEqual([run('scan', '--save', notes).status, readFileSync(notes, 'utf8')], [2, 'my notes']);
});

test('a scan file of version 1 still leads to the files', (t) => {
  const [image] = unpackFixture('released/0.1.0/plain', scratchFolder(t));
  writeAt(image, SUPERBLOCK, Buffer.alloc(4096));
  const { stdout, stderr } = btrkit([
    'cat',
    '--scan-file',
    join(FIXTURES, 'scan/version-1/plain.scan'),
    image,
    '/home-before/note',
  ]);
  assert.equal(stdout, 'hello\n');
  assert.doesNotMatch(stderr, /scanning|unfinished/);
});

test('a lost extent item is no hole', (t) => {
  const { image, out, run, report } = setUp(t);
  edit(image, (fs) => {
    for (let sector = 0; sector < 300; sector++) fs.write('/home/d0/f21', Buffer.from('island'), sector * 8192);
  });
  const hasOnlyExtents = ({ offset, owner, level }) => {
    const leaf = readAt(image, offset, 4096);
    const types = Array.from({ length: leaf.readUInt32LE(96) }, (_, slot) => leaf[101 + 25 * slot + 8]);
    return owner >= 256 && level === 0 && types.length > 20 && types.every((type) => type === 108);
  };
  loseBlocks([image], (block) => block.owner === 2 || hasOnlyExtents(block));
  const { status, stderr } = run('restore', '--report', 'report', out);
  assert.deepEqual([status, report().get('/home/d0/f21').state], [1, 'partial']);
  assert.match(stderr, /\/home\/d0\/f21: bytes \d+ to \d+ cannot be read/);
});
