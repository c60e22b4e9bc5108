import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { progressText } from '../../dist/cli/terminal/progress-line.js';
import { mkfs, open } from '../../dist/index.js';
import { BTRKIT, btrkit } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';

/** Their listing is longer than what is gathered before a write. */
const NAMES = Array.from({ length: 600 }, (_, index) => `/${index}`.padEnd(250, 'x'));

function imageWithLongNames(t) {
  const folder = scratchFolder(t);
  mkfs(join(folder, 'disk.img'), { size: 64 << 20 });
  const image = open(join(folder, 'disk.img'), { write: true });
  for (const name of NAMES) image.writeFile(name, '');
  image.setXattr(NAMES[0], 'user.long', 'x'.repeat(10_000));
  image.close();
  return folder;
}

/** As with `2>&1 | true`. */
async function statusWithoutReader(args, cwd) {
  const child = spawn(process.execPath, [BTRKIT, ...args], { cwd, stdio: ['ignore', 'pipe', 'pipe'] });
  child.stdout.destroy();
  child.stderr.destroy();
  return (await once(child, 'exit'))[0];
}

test('a reader that leaves early changes no exit code', async (t) => {
  const folder = imageWithLongNames(t);
  assert.equal(await statusWithoutReader(['ls', 'disk.img'], folder), 0);
  assert.equal(await statusWithoutReader(['ls', 'disk.img', '/missing'], folder), 3);
});

test('restore and batch finish their job without a reader', async (t) => {
  const folder = imageWithLongNames(t);
  assert.equal(await statusWithoutReader(['restore', '-v', 'disk.img', 'out'], folder), 0);
  assert.equal(readdirSync(join(folder, 'out')).length, NAMES.length);
  writeFileSync(join(folder, 'script'), `${`xattr -l ${NAMES[0]}\n`.repeat(10)}label done\n`);
  assert.equal(await statusWithoutReader(['batch', 'disk.img', 'script'], folder), 0);
  const image = open(join(folder, 'disk.img'));
  t.after(() => image.close());
  assert.equal(image.label, 'done');
});

test('the progress line fits the terminal, and keeps its figures longest', () => {
  const figures = { done: 1 << 30, total: 8 * 2 ** 30, unit: 'bytes', rate: 1 << 20 };
  assert.equal(progressText('writing', figures, 77), 'Writing: 1.00 GiB of 8.00 GiB, 1.00 MiB/s, 1 h 59 min left');
  const long = `writing /${'folder/'.repeat(20)}file`;
  assert.equal(progressText(long, figures, 65), 'Writing /fo...folder/file: 1.00 GiB of 8.00 GiB, 1 h 59 min left');
  for (let width = 1; width < 80; width++) assert.ok(progressText(long, figures, width).length <= width);
  assert.equal(progressText('Scanning', { done: 12_345 }, 77), 'Scanning: 12,345');
});

test('help that cannot be written is an error of one line', (t) => {
  const full = openSync('/dev/full', 'w');
  t.after(() => closeSync(full));
  for (const args of [['--help'], ['check', '--help'], ['--version']]) {
    const { status, stderr } = btrkit(args, { stdio: ['ignore', full, 'pipe'] });
    assert.equal(stderr, 'btrkit: standard output: no space left on device\n');
    assert.equal(status, 3);
  }
});
