// Harms to combine, and the rules that must hold after any of them.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { btrkit, named } from '../support/cli.js';
import { parseJsonLines } from '../support/listing.js';
import { noise } from '../support/random.js';
import { readAt, SUPERBLOCK, treeBlocksOf, writeAt } from '../support/raw-images.js';
import { isWholeText } from './aged.js';

const SECTOR = 4096;
const SUPERBLOCKS = [SUPERBLOCK, 64 << 20];
const Tree = { root: 1, extent: 2, chunk: 3, dev: 4, checksum: 7 };
const CHECKSUMS = ['crc32c', 'xxhash', 'sha256', 'blake2'];
const LAYOUTS = [
  { metadata: 'dup', data: 'single' },
  { devices: 2, metadata: 'raid1', data: 'raid1', nodeSize: 16384 },
  { metadata: 'single', data: 'single', compress: 'zstd' },
  { devices: 3, metadata: 'raid1', data: 'raid0' },
  { devices: 2, metadata: 'raid1', data: 'single' },
];

export function layoutOf(seed) {
  return { ...LAYOUTS[seed % LAYOUTS.length], checksum: CHECKSUMS[seed % CHECKSUMS.length] };
}

/** Each harm changes the images at `paths`. `earlier` are copies from some commits ago. */
export function harmsFor(paths, earlier, random) {
  const blocks = treeBlocksOf(paths);
  const nodeSize = readAt(paths[0], SUPERBLOCK + 148, 4).readUInt32LE();
  const putBack = (path, offset, length) => writeAt(path, offset, readAt(earlier[paths.indexOf(path)], offset, length));
  const wipe = ({ path, offset }) => writeAt(path, offset, Buffer.alloc(nodeSize));
  /** All copies of one block in so many. */
  const some = (count) => {
    const picked = new Set([...new Set(blocks.map(({ address }) => address))].filter(() => random(count) === 0));
    return blocks.filter(({ address }) => picked.has(address));
  };
  const lose = (name) => [`no ${name} tree`, () => blocks.filter(({ owner }) => owner === Tree[name]).forEach(wipe)];
  const eachSuperblock = (harm) => paths.forEach((path) => SUPERBLOCKS.forEach((offset) => harm(path, offset)));
  return {
    ...Object.fromEntries(Object.keys(Tree).map(lose)),
    'no nodes': () => blocks.filter(({ level }) => level > 0).forEach(wipe),
    'lost blocks': () => some(12).forEach(wipe),
    'torn blocks': () => some(15).forEach(({ path, offset }) => writeAt(path, offset + nodeSize - 1024, noise(512))),
    'dropped writes': () => some(4).forEach(({ path, offset }) => putBack(path, offset, nodeSize)),
    'old superblocks': () => eachSuperblock((path, offset) => putBack(path, offset, SECTOR)),
    'no superblocks': () => eachSuperblock((path, offset) => writeAt(path, offset, Buffer.alloc(SECTOR))),
    'an overwritten start': () => writeAt(paths[0], 0, noise(blocks[random(blocks.length >> 3)].offset + nodeSize)),
  };
}

/** Applies so many harms, and gives their names. */
export function strike(harms, count, random) {
  const left = Object.keys(harms);
  const picked = Array.from({ length: count }, () => left.splice(random(left.length), 1)[0]);
  for (const name of Object.keys(harms)) if (picked.includes(name)) harms[name]();
  return picked;
}

/** Gives the texts of the whole files by path. No other file may be passed off as good, unless it is `excused`. */
export function restoreWhole(paths, folder, flags = [], excused = new Set()) {
  const [out, report] = [join(folder, 'out'), join(folder, 'report')];
  rmSync(out, { recursive: true, force: true });
  const { status, stderr } = btrkit(['restore', '--snapshots', '--report', report, ...flags, ...named(paths), out]);
  assert.ok(status <= 1 && existsSync(out), stderr);
  const whole = new Map();
  for (const { path, state } of parseJsonLines(readFileSync(report, 'utf8'))) {
    const text = state === 'lost' ? '' : readFileSync(out + path, 'latin1');
    if (isWholeText(text)) whole.set(path, text);
    else
      assert.ok(excused.has(path) || !['verified', 'older'].includes(state), `${path} is wrong, and called ${state}`);
  }
  return whole;
}

const lacking = (files, others) => [...files.keys()].filter((path) => others.get(path) !== files.get(path));

/** Repairs a wreck, and gives its whole files. Reading and repair must each save all that the other does. */
export function assertOneRecovery(paths, folder) {
  const read = restoreWhole(paths, folder);
  const undo = join(folder, 'undo');
  rmSync(undo, { force: true });
  const { stdout, stderr } = btrkit(['check', '--repair', '--json', '--undo-file', undo, ...named(paths)]);
  assert.notEqual(stdout, '', stderr);
  const { refusal, notes, after } = JSON.parse(stdout);
  assert.equal(refusal, null);
  assert.deepEqual(
    after.findings.filter(({ severity, code }) => severity !== 'warning' && code !== 'data-lost'),
    [],
  );
  const told = new Set(notes.filter(({ kind }) => kind !== 'fix').map(({ path }) => path));
  const saved = restoreWhole(paths, folder, [], told);
  assert.deepEqual(lacking(read, saved), [], 'the repair leaves less than restore read');
  assert.deepEqual(lacking(saved, read), [], 'restore gives less than the repair saves');
  return saved;
}
