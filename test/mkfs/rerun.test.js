import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { BTRKIT, btrkit, succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { noise } from '../support/random.js';
import { digestOf } from '../support/raw-images.js';
import { tarEntry, tarOf, UUID } from './sources.js';

const env = { ...process.env, SOURCE_DATE_EPOCH: '1700000000' };

test('after a signal, the same command gives the same image', async (t) => {
  const folder = scratchFolder(t);
  const input = tarOf(tarEntry('big', { data: Buffer.alloc(70 * MIB, 'data') }));
  const command = (name) => ['mkfs', '-q', '-U', UUID, '--from-tar', '-', join(folder, name)];
  succeeds(command('whole'), { input, env });
  for (const signal of ['SIGINT', 'SIGKILL']) {
    const child = spawn(process.execPath, [BTRKIT, ...command(signal)], { env, stdio: ['pipe', 'ignore', 'inherit'] });
    const exit = once(child, 'exit');
    // Once it has taken this much, it has written some.
    await new Promise((resolve) => child.stdin.write(input.subarray(0, 50 * MIB), resolve));
    child.kill(signal);
    await exit;
    assert.ok(fs.statSync(join(folder, signal)).size > 0);
    succeeds(command(signal), { input, env });
    assert.equal(digestOf(join(folder, signal)), digestOf(join(folder, 'whole')));
  }
});

test('-f leaves the old file system alone if the new one cannot be made', (t) => {
  const cwd = scratchFolder(t);
  const archive = tarOf(tarEntry('big', { data: noise(9 * MIB) }));
  fs.mkdirSync(join(cwd, 'tree'));
  fs.writeFileSync(join(cwd, 'tree/a.tar'), archive);
  fs.writeFileSync(join(cwd, 'cut.tar'), archive.subarray(0, MIB));
  succeeds(['mkfs', 'image'], { cwd });
  const before = digestOf(join(cwd, 'image'));
  for (const [flags, message, input] of [
    ['-r tree', /needs .*\n.*--shrink/],
    ['-r tree --compress zstd', /needs/],
    ['--free 100M', /needs/],
    ['-b 2M', /needs/],
    ['--from-tar -', /needs/, archive],
    ['--shrink --from-tar cut.tar', /cut off/],
    ['--shrink --from-tar -', /standard input: big is cut off/, archive.subarray(0, -MIB)],
    ['--shrink --from-tar tree/a.tar --subvol missing', /no such folder/],
    ['--from-tar image', /both the archive and the image/],
    ['-O zoned --zone-size 4M -m single -b 24M -r tree', /needs|no space/],
  ]) {
    assert.match(btrkit(['mkfs', '-f', ...flags.split(' '), 'image'], { cwd, input }).stderr, message);
    assert.equal(digestOf(join(cwd, 'image')), before, flags);
  }
  const limited = ['-c', 'ulimit -f 200000; exec "$@"', 'sh', process.execPath, BTRKIT];
  assert.equal(spawnSync('sh', [...limited, 'mkfs', '-f', '-b', '1G', 'image'], { cwd }).status, 3);
  assert.equal(digestOf(join(cwd, 'image')), before);

  for (const name of ['image', 'fresh'])
    succeeds(['mkfs', '-f', '--shrink', '-U', UUID, '--from-tar', '-', name], { cwd, input: archive, env });
  assert.equal(digestOf(join(cwd, 'image')), digestOf(join(cwd, 'fresh')));
});
