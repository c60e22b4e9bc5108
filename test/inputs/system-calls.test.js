// The limits of Node's fs, and of calls through koffi.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { ioctl } from '../../dist/core/device/files/block-device.js';
import { FileDevice } from '../../dist/core/device/files/file-device.js';
import { namesSameFile } from '../../dist/core/device/files/mounts.js';
import { scratchFolder } from '../support/images.js';
import { Disk, Machine } from '../support/machine.js';

function openSample(t) {
  const path = join(scratchFolder(t), 'disk');
  fs.writeFileSync(path, 'sample');
  const device = FileDevice.open(path, { writable: true });
  t.after(() => device.close());
  return device;
}

test('an offset that Node would take for the current position is refused', (t) => {
  const device = openSample(t);
  for (const offset of [-1, 0.5, NaN, 2 ** 53]) {
    assert.throws(() => device.write(Buffer.from('x'), offset), { code: 'ERR_DAMAGED' });
    assert.throws(() => device.read(Buffer.alloc(1), offset), { code: 'ERR_DAMAGED' });
  }
  assert.equal(fs.readFileSync(device.name, 'latin1'), 'sample');
});

test('no call is asked for 2 GiB or more', () => {
  const huge = Buffer.allocUnsafeSlow(2 ** 31 + 1);
  const machine = new Machine(new Map([['disk', new Disk('disk', huge.length)]]));
  const lengths = [];
  machine.call = ({ length }) => {
    lengths.push(length);
    return length;
  };
  machine.run(() => {
    const device = FileDevice.open('disk');
    device.write(huge, 0);
    device.read(huge, 0);
  });
  assert.deepEqual(lengths, [2 ** 30, 2 ** 30, 1, 2 ** 30, 2 ** 30, 1]);
});

test('files are told apart by inode numbers above 2^53', (t) => {
  t.mock.method(fs, 'statSync', (path, { bigint } = {}) => {
    const ino = 2n ** 62n + BigInt(path);
    return { dev: 1, ino: bigint ? ino : Number(ino), isBlockDevice: () => false };
  });
  syncBuiltinESMExports();
  const answers = [namesSameFile('1', '1'), namesSameFile('1', '2')];
  t.mock.restoreAll();
  syncBuiltinESMExports();
  assert.deepEqual(answers, [true, false]);
});

test('an ioctl writes its answer into the buffer', (t) => {
  const FIONREAD = 0x541b;
  const answer = Buffer.alloc(4);
  assert.equal(ioctl(openSample(t).file.fd, FIONREAD, answer), 0);
  assert.equal(answer.readUInt32LE(), 'sample'.length);
});
