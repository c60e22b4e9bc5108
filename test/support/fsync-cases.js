// Crashed images whose logs btrkit wrote. Each case gives the entries that a listing must have after the replay.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BtrkitError } from '../../dist/core/base/errors.js';
import { KIB } from '../../dist/core/base/numbers.js';
import { createNode, link } from '../../dist/core/fs/write/create.js';
import { FileEditor } from '../../dist/core/fs/write/data/file-editor.js';
import { remove } from '../../dist/core/fs/write/remove.js';
import { rename } from '../../dist/core/fs/write/rename.js';
import { deleteXattr, setXattr } from '../../dist/core/fs/write/xattrs.js';
import { locate } from '../../dist/core/fs/write/dentry.js';
import { Session } from '../../dist/core/session/session.js';
import { formatImage } from '../../dist/core/ops/mkfs/format-image.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import { btrkit } from './cli.js';
import { recordingObserver } from './core.js';
import { listingOf } from './listing.js';
import { seededRandom } from './random.js';

const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest('hex');
const filled = (kibibytes) => Buffer.alloc(kibibytes * KIB, 'fsync');
const zeros = (kibibytes) => Buffer.alloc(kibibytes * KIB);

export const FSYNC_SCRIPTS = {
  'an append after a link': [
    ['put 32k /foo', 'fsync /foo', 'sync', 'ln /foo /bar', 'sync', 'put --offset 32K 32k /foo', 'fsync /foo'],
    [{ path: '/foo', nlink: 2, sha256: sha256(filled(32), filled(32)) }],
  ],
  'a link in a new subfolder': [
    ['mkdir /A /B /A/C', 'touch /B/foo', 'fsync /B/foo', 'ln /B/foo /A/C/foo', 'fsync /A'],
    [
      { path: '/B/foo', nlink: 2 },
      { path: '/A/C/foo', nlink: 2 },
    ],
  ],
  'a clone inside a file': [
    [
      'put --offset 800K 100k /foo',
      'fsync /foo',
      'cp --source-offset 820K --offset 400K --length 20K /foo /foo',
      'fsync /foo',
    ],
    [{ path: '/foo', sha256: sha256(zeros(400), filled(100).subarray(20 * KIB, 40 * KIB), zeros(380), filled(100)) }],
  ],
  'a file that shrinks, and grows again': [
    ['put 100k /foo', 'sync', 'truncate -s 4K /foo', 'fsync /foo', 'truncate -s 100K /foo', 'fsync /foo'],
    [{ path: '/foo', sha256: sha256(filled(4), zeros(96)) }],
  ],
};

export function newImage(folder, options = {}) {
  const paths = [join(folder, '1.img')];
  formatImage({ paths }, { size: 128 << 20, observer: recordingObserver(), ...options });
  return paths;
}

export function crashByScript(folder, lines) {
  const paths = newImage(folder);
  for (const size of [32, 100]) writeFileSync(join(folder, `${size}k`), filled(size));
  const { status, stderr } = btrkit(['batch', paths[0], '-'], {
    cwd: folder,
    input: [...lines, 'powercut'].join('\n'),
  });
  assert.equal(status, 0, stderr);
  return paths;
}

export function assertHasEntries(listing, entries) {
  for (const entry of entries) {
    const found = listing.find(({ path }) => path === entry.path);
    assert.deepEqual(found, { ...found, ...entry });
  }
}

export function openSession(paths) {
  return Session.open(() => openImage({ paths }, 'write', recordingObserver()), { logs: true });
}

function allPaths(fs, node = fs.top(), path = '') {
  const below = [...node.subvolume.entries(node.inode)].flatMap((entry) =>
    allPaths(fs, fs.follow(node, entry), `${path}/${entry.name}`),
  );
  return [{ path: path || '/', node }, ...below];
}

/** Few names, so that they are often reused. */
function randomOperations(session, random) {
  const { fs } = session;
  const pick = (kind) => {
    const choices = allPaths(fs).filter(({ node }) => !kind || node.kind === kind);
    return choices[random(choices.length)] ?? { path: '/', node: fs.top() };
  };
  const newPlace = () => locate(fs, `${pick('dir').path}/${random(5) === 0 ? 'n'.repeat(250) : 'n'}${random(5)}`);
  const edit = (change) => () => {
    const { node, path } = pick('file');
    change(new FileEditor(session, node, path));
  };
  const offset = () => (random(2) ? random(40) * 4096 : random(100_000));
  const range = (start = offset()) => ({ start, end: start + 1 + offset() });
  const attribute = (change) => () => {
    const { node, path } = pick(random(2) ? 'file' : 'dir');
    change(session, node, path, `user.${random(3)}`, Buffer.alloc(random(50), 'x'));
  };
  const create = (kind) => () =>
    createNode(session, newPlace(), { kind, target: kind === 'symlink' ? 'target' : undefined });
  const write = edit((file) =>
    file.write(random(3) ? offset() : 0, Buffer.alloc(1 + random(random(2) ? 1000 : 50_000), 1 + random(255))),
  );
  const move = () => rename(session, locate(fs, pick().path), newPlace());
  const operations = [
    ...['file', 'file', 'file', 'dir', 'dir', 'symlink'].map(create),
    ...[write, write, write, move, move, move],
    edit((file) => file.truncate(offset())),
    edit((file) => file.punch(range())),
    edit((file) => file.allocate(range(), { keepSize: random(2) === 0 })),
    attribute(setXattr),
    attribute(deleteXattr),
    () => link(session, pick('file').node, newPlace()),
    () => remove(session, pick().path, { recursive: random(4) === 0 }),
  ];
  return { pick, operations };
}

/** Random edits and fsyncs. An even seed ends by fsyncing everything, so that nothing at all may differ. */
export function crashAtRandom(folder, seed) {
  const random = seededRandom(seed);
  const paths = newImage(folder, { nodeSize: 4096, features: [['no-holes'], ['^no-holes'], ['quota']][seed % 3] });
  const session = openSession(paths);
  const { pick, operations } = randomOperations(session, random);
  const steps = (count) => {
    for (; count > 0; count--) {
      try {
        operations[random(operations.length)]();
      } catch (error) {
        if (!(error instanceof BtrkitError) || !/^E[A-Z]+$/.test(error.code)) throw error;
      }
    }
  };
  steps(80);
  session.commit();
  let last;
  for (let fsyncs = 1 + random(25); fsyncs > 0; fsyncs--) {
    steps(1 + random(8));
    session.fsync((last = pick()).node);
  }
  const isWhole = seed % 2 === 0;
  if (isWhole) for (const { node } of allPaths(session.fs)) session.fsync(node);
  const listing = listingOf(session.fs);
  steps(5);
  session.close();
  // Which of its names comes first depends on folders that were not fsynced.
  const entries = isWhole
    ? listing
    : listing
        .filter(({ path }) => path === last.path)
        .map((entry) => Object.fromEntries(Object.entries(entry).filter(([name]) => name !== 'same_as')));
  return { paths, entries, isWhole };
}
