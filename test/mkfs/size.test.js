import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { MemoryDevice } from '../../dist/core/device/wrappers/memory-device.js';
import { findSignatures } from '../../dist/core/device/containers/signatures.js';
import { parseCompression } from '../../dist/core/format/codecs/compression.js';
import { storedInline, storedSectors } from '../../dist/core/format/codecs/stored-data.js';
import { Spool } from '../../dist/core/host/spool.js';
import { makeFileSystem } from '../../dist/core/ops/mkfs/make-file-system.js';
import { succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { noise } from '../support/random.js';
import { build, makeSample, text } from './sources.js';

function neededBy(attempt) {
  try {
    attempt();
  } catch (error) {
    assert.equal(error.code, 'ENOSPC', error.message);
    return Number(/\((\d+) bytes\)/.exec(error.message)[1]);
  }
  assert.fail('it fits');
}

test('the size of a dry run is that of the image, and the least that -b accepts', (t) => {
  const folder = scratchFolder(t);
  const rootdir = makeSample(join(folder, 'source'));
  [{}, { data: 'dup' }, { compress: 'zstd', features: ['mixed-bg'] }].forEach((options, index) => {
    const make = (name, more) => build([join(folder, `${name}-${index}`)], { rootdir, ...options, ...more });
    const [{ size }] = make('dry', { dryRun: true }).devices;
    assert.ok(size < 40 * MIB);
    make('least');
    assert.deepEqual(make('exact', { size }).findings, []);
    make('shrunk', { size: 500 * MIB, shrink: true });
    assert.equal(
      neededBy(() => make('short', { size: size - 4096 })),
      size,
    );
    const sizes = ['dry', 'least', 'exact', 'shrunk', 'short'].map(
      (name) => fs.statSync(join(folder, `${name}-${index}`), { throwIfNoEntry: false })?.size,
    );
    assert.deepEqual(sizes, [undefined, size, size, size, undefined]);
  });
});

test('on several devices and on zones, the size that is asked for is enough', (t) => {
  const folder = scratchFolder(t);
  const rootdir = join(folder, 'source');
  fs.mkdirSync(rootdir);
  fs.writeFileSync(join(rootdir, 'file'), text(30 * MIB));
  for (const [names, size, options] of [
    [['a', 'b', 'c'], 16 * MIB, { data: 'raid5' }],
    [['d', 'e'], 16 * MIB, {}],
    [['z'], 32 * MIB, { features: ['zoned'], zoneSize: 4 * MIB, zoneCapacity: 3 * MIB }],
  ]) {
    const make = (limit) =>
      build(
        names.map((name) => join(folder, name)),
        { rootdir, size: limit, ...options },
      );
    assert.deepEqual(make(neededBy(() => make(size))).findings, []);
  }
});

test('headroom is added, and takes no room in the file', (t) => {
  const image = join(scratchFolder(t), 'image');
  const [least] = build([image], { dryRun: true }).devices;
  build([image], { free: 3000 * MIB });
  const { size, blocks } = fs.statSync(image);
  assert.ok(size >= least.size + 2999 * MIB && size < least.size + 3120 * MIB);
  assert.ok(blocks * 512 < 10 * MIB);
});

test('files that cannot fit leave the former file system as it was', (t) => {
  const folder = scratchFolder(t);
  const [rootdir, image] = [join(folder, 'source'), join(folder, 'image')];
  build([image], { rootdir: makeSample(rootdir) });
  const before = listImages([image]);
  fs.writeFileSync(join(rootdir, 'large'), text(40 * MIB));
  assert.ok(neededBy(() => build([image], { rootdir })) > 40 * MIB);
  assert.deepEqual(listImages([image]), before);
});

test('no superblock is written before all else has been flushed', () => {
  const device = new MemoryDevice('memory', 100 * MIB);
  const events = [];
  const write = device.write.bind(device);
  device.flush = () => events.push('flush');
  device.write = (data, offset) => {
    write(data, offset);
    events.push(findSignatures(device).length > 0 ? `superblock at ${offset}` : 'write');
  };
  makeFileSystem([device]);
  const expected = ['write', 'flush', 'superblock at 65536', 'flush', `superblock at ${64 * MIB}`, 'flush'];
  assert.deepEqual(events.slice(events.lastIndexOf('write')), expected);
});

test('compression gives up early on noise, but not on noise that repeats', () => {
  const { codec, level } = parseCompression('zlib');
  let offered = 0;
  const compress = (data, ...rest) => ((offered += data.length), codec.compress(data, ...rest));
  const compression = { codec: { ...codec, compress }, level };
  assert.equal(storedSectors(noise(131_072), compression, 4096).compression, 0);
  assert.equal(offered, 16_384);
  assert.equal(storedSectors(Buffer.alloc(131_072, noise(4001)), compression, 4096).bytes.length, 8192);
  assert.equal(storedInline(noise(2048), compression, 4096).compression, 0);
  assert.equal(storedInline(noise(2049), compression, 4096), undefined);
  assert.equal(storedInline(text(4095), compression, 4096).compression, codec.type);
});

test('a spool gives back what has gone to its file', () => {
  const bytes = noise(400_000);
  const spool = new Spool(100_000);
  for (let at = 0; at < bytes.length; at += 7001) assert.equal(spool.append(bytes.subarray(at, at + 7001)), at);
  const copy = Buffer.alloc(bytes.length);
  for (let at = 390_000; at >= 0; at -= 10_000) spool.copyTo(copy, at, at, 10_000);
  spool.close();
  assert.ok(copy.equals(bytes));
});

test('with parity, a checksum item that starts inside a stripe ends with it', (t) => {
  const paths = ['a', 'b', 'c'].map((name) => join(scratchFolder(t), name));
  const rootdir = scratchFolder(t);
  fs.writeFileSync(join(rootdir, 'file'), noise(9 * MIB));
  assert.deepEqual(build(paths, { rootdir, data: 'raid5', nodeSize: 4096 }).findings, []);
  const dump = succeeds(['dump', 'tree', '-t', 'csum', paths[0], '--device', paths[1], '--device', paths[2]]);
  const items = [...dump.matchAll(/range start (\d+) end (\d+)/g)].map(([, start, end]) => [
    Number(start),
    Number(end),
  ]);
  const inside = items.filter(([start]) => start % 65536 !== 0);
  assert.ok(inside.length > 0);
  for (const [start, end] of inside) assert.equal(Math.floor((end - 1) / 65536), Math.floor(start / 65536));
});
