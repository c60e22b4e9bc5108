import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertClean } from '../support/check.js';
import { btrkit, envWithout } from '../support/cli.js';
import { scratchFolder, unpackFixture } from '../support/images.js';

const TEXT = 'a line that compresses well\n'.repeat(5000);
const NEEDS_ZSTD = /btrkit: zstd needs the package zstd-napi.*cannot be loaded.*\nInstall btrkit again/;

function setUp(t) {
  const folder = scratchFolder(t);
  mkdirSync(join(folder, 'tree'));
  writeFileSync(join(folder, 'tree/text'), TEXT);
  const env = envWithout('addons');
  const run = (line, status = 0) => {
    const result = btrkit(line.split(' '), { cwd: folder, env });
    assert.equal(result.status, status, `${line}: ${result.stderr}`);
    return result;
  };
  return { folder, run };
}

test('without koffi and zstd, an image is made, edited, checked and restored', (t) => {
  const { folder, run } = setUp(t);
  const made = run('mkfs --rootdir tree --compress zlib --free 8M disk.img');
  assert.match(made.stderr, /extended attributes and holes cannot be read here: the package koffi cannot be loaded/);
  run('put --compress lzo disk.img tree/text /second');
  run('check --check-data-csum disk.img');
  run('restore disk.img out');
  for (const name of ['text', 'second']) assert.equal(readFileSync(join(folder, 'out', name), 'utf8'), TEXT);
  assertClean([join(folder, 'disk.img')]);
});

test('without zstd, what needs it says so, and is not taken for damage', (t) => {
  const { folder, run } = setUp(t);
  assert.match(run('mkfs --rootdir tree --compress zstd disk.img', 3).stderr, NEEDS_ZSTD);
  assert.equal(existsSync(join(folder, 'disk.img')), false);
  unpackFixture('healthy/blake2-zstd', folder);
  run('check --check-data-csum 1.img');
  assert.match(run('cat 1.img /docs/numbers', 3).stderr, NEEDS_ZSTD);
  assert.match(run('restore 1.img out', 3).stderr, NEEDS_ZSTD);
});
