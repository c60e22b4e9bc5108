// A restore is stopped at a call that changes the target, and the same command is run again.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit, envWithPreload, succeeds } from '../support/cli.js';
import { tamper, wipe } from '../support/damage.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

const STOPPER = `
const fs = require('node:fs');
let left = Number(process.env.STOP_AT);
for (const name of ['mkdirSync', 'writeSync', 'linkSync', 'symlinkSync', 'fchmodSync', 'rmdirSync', 'writeFileSync']) {
  const real = fs[name];
  fs[name] = (...values) => {
    if (values[0] === 1 || values[0] === 2 || --left !== 0) return real(...values);
    if (process.env.STOP_BY === 'kill') process.kill(process.pid, 'SIGKILL');
    throw Object.assign(new Error('ENOSPC: no space left on device, write'), { code: 'ENOSPC', syscall: 'write' });
  };
}`;

function drawTree(sketch) {
  const folder = sketch.add(TOP, 'folder', 'dir', { permissions: 0o750 });
  const big = sketch.add(folder, 'big', 'file', { size: 2 * SECTOR });
  const extents = ['a', 'b'].map((letter) => sketch.data(Buffer.alloc(SECTOR, letter)));
  extents.forEach((extent, index) => sketch.extent(big, index * SECTOR, (index + 1) * SECTOR, extent));
  sketch.small(folder, 'symlink', 'big', { kind: 'symlink' });
  const later = sketch.add(TOP, 'later', 'dir');
  sketch.link(later, 'link', big);
  sketch.small(later, 'small', 'text');
  return extents[0].diskAddress;
}

/** By path. */
function stateOf(out) {
  const describe = (path) => {
    const stats = fs.lstatSync(join(out, path), { bigint: true });
    const text = stats.isFile() ? fs.readFileSync(join(out, path), 'latin1') : undefined;
    return [path, { mode: stats.mode, time: stats.mtimeNs, links: stats.nlink, text, inode: stats.ino }];
  };
  return new Map(fs.readdirSync(out, { recursive: true }).sort().map(describe));
}

function stopped(folder, args, by, at) {
  return btrkit(args, { env: { ...envWithPreload(folder, STOPPER), STOP_AT: at, STOP_BY: by } });
}

for (const [by, flags, isOccupied, step] of [
  ['kill', [], false, 2],
  ['full', [], true, 4],
  ['kill', ['-o'], true, 4],
]) {
  test(`${by} ${flags}: no half file has its name, and the next run finishes${isOccupied ? ' among other files' : ''}`, (t) => {
    const { image, folder } = sketchImage(t, drawTree);
    const prepared = (name) => {
      const out = join(folder, name);
      if (isOccupied) fs.mkdirSync(join(out, 'mine'), { recursive: true });
      if (isOccupied) fs.utimesSync(join(out, 'mine'), 1, 1);
      return out;
    };
    succeeds(['restore', ...flags, image, prepared('whole')]);
    const whole = stateOf(join(folder, 'whole'));
    let at = 3;
    for (; ; at += step) {
      const out = prepared(`out${at}`);
      const args = ['restore', ...flags, image, out];
      const first = stopped(folder, args, by, at);
      if (first.status === 0) break;
      assert.equal(first.signal ?? first.status, by === 'kill' ? 'SIGKILL' : 3);
      const files = [...stateOf(out)].filter(([path, { text }]) => whole.has(path) && text !== undefined);
      for (const [path, { text }] of files) assert.equal(text, whole.get(path).text);

      const second = btrkit(args);
      assert.deepEqual([second.status, second.stderr], [0, '']);
      const after = stateOf(out);
      assert.deepEqual([...after.keys()], [...whole.keys()]);
      for (const [path, state] of after) assert.deepEqual(state, { ...whole.get(path), inode: state.inode }, path);
      for (const [path, { inode }] of files) assert.equal(after.get(path).inode, inode);
    }
    assert.ok(at > 10);
  });
}

test('the run that finishes reports the damage of a file that the first one wrote', (t) => {
  const { image, folder, out, drawn } = sketchImage(t, drawTree);
  tamper([image], (forest) => wipe(forest, drawn, SECTOR));
  assert.equal(stopped(folder, ['restore', image, out], 'kill', 9).signal, 'SIGKILL');
  assert.ok(fs.existsSync(join(out, 'folder/big')));
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  assert.match(stderr, /\/folder\/big: bytes 0 to 4095 cannot be read/);
  assert.equal(fs.statSync(join(out, 'later/link')).nlink, 2);
});

test('half an archive does not have its name either', (t) => {
  const { image, folder, out } = sketchImage(t, drawTree);
  const args = ['restore', '--tar', image, out];
  assert.equal(stopped(folder, args, 'kill', 1).signal, 'SIGKILL');
  assert.equal(fs.existsSync(out), false);
  succeeds(args);
  assert.deepEqual(fs.readdirSync(folder).sort(), ['1.img', 'out', 'preload.cjs']);
});
