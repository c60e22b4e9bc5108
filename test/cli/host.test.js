// Hosts that are short of something, or fail.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit, btrkitUnder, envWithPreload, succeeds } from '../support/cli.js';
import { sketchImage, TOP } from '../support/sketch.js';

const onLinux = { skip: process.platform !== 'linux' };

test('with few addresses, only BLAKE2 cannot be had, and its advice works', onLinux, (t) => {
  assert.equal(btrkitUnder('-v 4000000', ['check', sketchImage(t, () => {}).image]).status, 0);
  const { image } = sketchImage(t, () => {}, { checksum: 'blake2' });
  const { status, stderr } = btrkitUnder('-v 4000000', ['check', image]);
  if (status === 0) return t.skip('this Node needs no large reserve');
  assert.equal(status, 3);
  const [, NODE_OPTIONS] = /NODE_OPTIONS=(\S+)/.exec(stderr);
  if (process.allowedNodeEnvironmentFlags.has(NODE_OPTIONS))
    assert.equal(btrkitUnder('-v 4000000', ['check', image], { env: { ...process.env, NODE_OPTIONS } }).status, 0);
});

test('an uncaught exception does not pass for damage', (t) => {
  const { image, folder } = sketchImage(t, () => {});
  const env = envWithPreload(folder, "setImmediate(() => { throw new Error('stray'); });");
  const { status, stderr } = btrkit(['check', image], { env });
  assert.deepEqual([status, stderr], [3, 'btrkit: internal error: stray\n']);
});

test('a C library without mknodat and renameat2 still gives a FIFO', onLinux, (t) => {
  const { image, folder, out } = sketchImage(t, (sketch) => sketch.add(TOP, 'fifo', 'fifo'));
  const env = envWithPreload(
    folder,
    `const Module = require('node:module');
    const load = Module._load;
    Module._load = (name, ...rest) => {
      const real = load(name, ...rest);
      const func = (prototype) => real.load(null).func(prototype.replace(/mknod|renameat2/, 'absent'));
      return name === 'koffi' ? { ...real, load: () => ({ func }) } : real;
    };`,
  );
  succeeds(['restore', image, out], { env });
  assert.ok(statSync(join(out, 'fifo')).isFIFO());
});

test('a failure after the commit says that the change was made, and one before it does not', onLinux, (t) => {
  const { image } = sketchImage(t, () => {});
  const full = openSync('/dev/full', 'w');
  t.after(() => closeSync(full));
  const late = btrkit(['defrag', '-r', image, '/'], { stdio: ['ignore', full, 'pipe'] });
  assert.equal(late.status, 3);
  assert.match(late.stderr, /standard output: no space.*\nThe change was made/);
  const batch = (input) => btrkit(['batch', image, '-'], { input }).stderr;
  assert.match(batch('mkdir /a\nsync\nrm /absent'), /synced up to line 2 were made/);
  assert.doesNotMatch(batch('mkdir /b\nrm /absent'), /made/);
});

test('deep folders take few descriptors, and no memory for each whole path', onLinux, (t) => {
  const { image, out } = sketchImage(t, () => {}, { nodeSize: 16384 });
  const depth = 3000;
  // Their paths would come to 900 MB.
  const env = { ...process.env, NODE_OPTIONS: '--max-old-space-size=150' };
  const path = `/d${`/${'n'.repeat(200)}`.repeat(depth)}`;
  const input = `mkdir -p ${path}\ntouch ${path}/file\ncp -r /d /e\ndefrag -r /e\nrm -r /d`;
  succeeds(['batch', image, '-'], { input, env });
  const { status, stderr } = btrkitUnder('-n 40', ['restore', image, out], { env });
  try {
    assert.equal(status, 0, stderr);
    assert.equal(execFileSync('find', [out, '-type', 'f', '-printf', '%d'], { encoding: 'utf8' }), String(depth + 2));
  } finally {
    execFileSync('rm', ['-rf', out]);
  }
});
