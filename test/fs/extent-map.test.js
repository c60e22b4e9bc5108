import assert from 'node:assert/strict';
import { test } from 'node:test';
import { deflateSync } from 'node:zlib';
import { CODECS } from '../../dist/core/format/codecs/compression.js';
import { InodeFlag } from '../../dist/core/format/inode-items.js';
import { putExtent } from '../../dist/core/fs/write/items/edit-extents.js';
import { extentKey, extentMap, holeExtent } from '../../dist/core/fs/read/extent-map.js';
import { openForReading } from '../../dist/core/session/open.js';
import { pieceAt } from '../../dist/core/volume/layout.js';
import { recordingObserver } from '../support/core.js';
import { tamper, wipe } from '../support/damage.js';
import { noise } from '../support/random.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

const ZLIB = 1;

/** It compresses to a little over half. */
function text(length) {
  return Buffer.from(noise(length / 2).toString('hex'));
}

/** Makes /file, of which `draw` writes the extents. `damage` gets the forest and what `draw` returned. */
function openFile(t, fields, draw, { damage, ...options } = {}) {
  const { paths, drawn } = sketchImage(t, (sketch) => draw(sketch, sketch.add(TOP, 'file', 'file', fields)), options);
  if (damage) tamper(paths, (forest) => damage(forest, drawn));
  const fs = openForReading({ paths }, recordingObserver());
  t.after(() => fs.forest.volume.close());
  const node = fs.resolve('/file');
  const reader = fs.reader(node);
  return {
    fs,
    reader,
    drawn,
    map: () =>
      [...extentMap(node.subvolume, node.inode, 0, fields.size)].map(({ kind, start, end }) => [kind, start, end]),
    faults: () => [...reader.pieces()].filter(({ fault }) => fault).map(({ start, end }) => [start, end]),
  };
}

test('an inline extent in a larger file is followed by zeros', (t) => {
  const file = openFile(t, { size: 3 * SECTOR }, (sketch, inode) => {
    sketch.extent(inode, 0, 5, { kind: 'inline', inline: Buffer.from('hello') });
    sketch.extent(inode, 2 * SECTOR, 3 * SECTOR, sketch.data(noise(SECTOR)));
  });
  assert.deepEqual(file.map(), [
    ['inline', 0, 5],
    ['implied-hole', 5, 2 * SECTOR],
    ['regular', 2 * SECTOR, 3 * SECTOR],
  ]);
  const head = Buffer.concat([Buffer.from('hello')], 2 * SECTOR);
  assert.deepEqual(file.reader.read(0, Infinity), Buffer.concat([head, noise(SECTOR)]));
});

test('preallocated ranges and both kinds of hole read as zeros, and contiguous neighbours merge', (t) => {
  const file = openFile(t, { size: 8 * SECTOR }, (sketch, inode) => {
    const stored = sketch.data(noise(4 * SECTOR));
    sketch.extent(inode, 0, SECTOR, stored);
    sketch.extent(inode, SECTOR, 2 * SECTOR, { ...stored, offset: SECTOR });
    sketch.extent(inode, 2 * SECTOR, 3 * SECTOR, { ...stored, offset: 0 });
    sketch.extent(inode, 3 * SECTOR, 4 * SECTOR, { ...stored, kind: 'preallocated', offset: 3 * SECTOR });
    sketch.extent(inode, 4 * SECTOR, 5 * SECTOR);
    sketch.extent(inode, 5 * SECTOR, 6 * SECTOR);
  });
  assert.deepEqual(file.map(), [
    ['regular', 0, 2 * SECTOR],
    ['regular', 2 * SECTOR, 3 * SECTOR],
    ['preallocated', 3 * SECTOR, 4 * SECTOR],
    ['hole', 4 * SECTOR, 6 * SECTOR],
    ['implied-hole', 6 * SECTOR, 8 * SECTOR],
  ]);
  assert.deepEqual(file.reader.read(0, Infinity), Buffer.concat([noise(2 * SECTOR), noise(SECTOR)], 8 * SECTOR));
});

test('a compressed extent may span devices', (t) => {
  const bytes = text(128 << 10);
  const draw = (sketch, inode) => {
    const stored = sketch.data(deflateSync(bytes));
    sketch.extent(inode, 0, bytes.length, { ...stored, compression: ZLIB, ramBytes: bytes.length });
    return stored;
  };
  const { fs, reader, drawn } = openFile(t, { size: bytes.length }, draw, { devices: 2, data: 'raid0' });
  const deviceAt = (address) => pieceAt(fs.forest.volume.chunks.at(address), address).places[0].devid;
  assert.notEqual(deviceAt(drawn.diskAddress), deviceAt(drawn.diskAddress + (64 << 10)));
  assert.ok(drawn.diskLength > 64 << 10);
  assert.deepEqual(reader.read(0, Infinity), bytes);
});

for (const codec of CODECS) {
  const compressed = (sketch, bytes, ramBytes = bytes.length) => ({
    ...sketch.data(Buffer.from(codec.compress(bytes, 3, SECTOR))),
    compression: codec.type,
    ramBytes,
  });

  test(`${codec.name}: what inflates to less than its range is followed by zeros`, (t) => {
    const { reader } = openFile(t, { size: 4 * SECTOR }, (sketch, inode) =>
      sketch.extent(inode, 0, 4 * SECTOR, compressed(sketch, text(5000), 4 * SECTOR)),
    );
    assert.deepEqual(reader.read(0, Infinity), Buffer.concat([text(5000)], 4 * SECTOR));
  });

  test(`${codec.name}: a file may use a part of an extent`, (t) => {
    const { reader } = openFile(t, { size: 2 * SECTOR }, (sketch, inode) =>
      sketch.extent(inode, 0, 2 * SECTOR, { ...compressed(sketch, text(8 * SECTOR)), offset: 3 * SECTOR }),
    );
    assert.deepEqual(reader.read(0, Infinity), text(8 * SECTOR).subarray(3 * SECTOR, 5 * SECTOR));
    assert.deepEqual(reader.read(100, 7), text(8 * SECTOR).subarray(3 * SECTOR + 100, 3 * SECTOR + 107));
  });

  test(`${codec.name}: what inflates past its extent is cut`, (t) => {
    const file = openFile(t, { size: SECTOR }, (sketch, inode) =>
      sketch.extent(inode, 0, SECTOR, compressed(sketch, text(8 * SECTOR), SECTOR)),
    );
    assert.deepEqual(file.reader.read(0, Infinity), text(8 * SECTOR).subarray(0, SECTOR));
  });
}

test('the bytes past an unaligned end of file stay hidden', (t) => {
  const file = openFile(t, { size: 5000 }, (sketch, inode) =>
    sketch.extent(inode, 0, 2 * SECTOR, sketch.data(noise(2 * SECTOR))),
  );
  assert.deepEqual(file.map(), [['regular', 0, 5000]]);
  assert.deepEqual(file.reader.read(4090, SECTOR), noise(5000).subarray(4090));
});

test('a wrong ram_bytes on an uncompressed extent is harmless', (t) => {
  const { reader } = openFile(t, { size: 4 * SECTOR }, (sketch, inode) => {
    sketch.extent(inode, 0, 2 * SECTOR, { ...sketch.data(noise(2 * SECTOR, 'a')), ramBytes: SECTOR });
    sketch.extent(inode, 2 * SECTOR, 4 * SECTOR, { ...sketch.data(noise(2 * SECTOR, 'b')), ramBytes: 1 << 30 });
  });
  assert.deepEqual(reader.read(0, Infinity), Buffer.concat([noise(2 * SECTOR, 'a'), noise(2 * SECTOR, 'b')]));
});

test('a bad sector of a plain extent costs only itself', (t) => {
  const draw = (sketch, inode) => {
    const stored = sketch.data(noise(4 * SECTOR));
    sketch.extent(inode, 0, 4 * SECTOR, stored);
    return stored.diskAddress;
  };
  const file = openFile(t, { size: 4 * SECTOR }, draw, { damage: (forest, at) => wipe(forest, at + SECTOR, SECTOR) });
  assert.deepEqual(file.faults(), [[SECTOR, 2 * SECTOR]]);
  assert.deepEqual(file.reader.read(2 * SECTOR, Infinity), noise(4 * SECTOR).subarray(2 * SECTOR));
  assert.throws(() => file.reader.read(0, Infinity), /bytes 4096 to 8191 .* bad checksum/);
});

/** A zlib extent of 64 KiB, whose fifth sector is wiped. */
function openBrokenStream(t, withChecksums) {
  const draw = (sketch, inode) => {
    const stored = sketch.data(deflateSync(text(64 << 10)), { withChecksums });
    sketch.extent(inode, 0, 64 << 10, { ...stored, compression: ZLIB, ramBytes: 64 << 10 });
    return stored.diskAddress;
  };
  const damage = (forest, address) => wipe(forest, address + 4 * SECTOR, SECTOR);
  return openFile(t, { size: 64 << 10, flags: withChecksums ? 0 : InodeFlag.NODATASUM }, draw, { damage });
}

test('a zlib stream is good as far as its verified sectors reach', (t) => {
  const [good, lost, ...others] = openBrokenStream(t, true).reader.pieces();
  assert.ok(good.end > 6 * SECTOR);
  assert.deepEqual(good.bytes, text(64 << 10).subarray(0, good.end));
  assert.deepEqual([lost.start, lost.end, lost.bytes, others], [good.end, 64 << 10, undefined, []]);
  assert.match(lost.fault, /bad checksum/);
});

test('what is salvaged from a zlib stream without checksums never counts as good', (t) => {
  const { reader } = openBrokenStream(t, false);
  const [{ bytes, fault, salvaged }] = reader.pieces();
  assert.equal(bytes, undefined);
  assert.match(fault, /bad zlib data/);
  assert.deepEqual(salvaged.subarray(0, 6 * SECTOR), text(6 * SECTOR));
  assert.throws(() => reader.read(0, 1), /cannot be read/);
});

test('a lost leaf of extent items costs only the ranges that it held', (t) => {
  const count = 300;
  const draw = (sketch, inode) => {
    for (let at = 0; at < count * SECTOR; at += SECTOR)
      sketch.extent(inode, at, at + SECTOR, sketch.data(noise(SECTOR, `${at}`)));
    return inode;
  };
  let lost;
  const damage = (forest, inode) => {
    const leaf = forest.tree(5).blockAt(extentKey(inode, 150 * SECTOR));
    lost = [leaf.key(0).offset, leaf.key(leaf.count - 1).offset + SECTOR];
    wipe(forest, leaf.address);
  };
  const file = openFile(t, { size: count * SECTOR }, draw, { damage });
  assert.deepEqual(file.faults(), [lost]);
  for (const at of [lost[0] - SECTOR, lost[1]]) assert.deepEqual(file.reader.read(at, SECTOR), noise(SECTOR, `${at}`));
});

test('where extents overlap, neither is believed', (t) => {
  const file = openFile(t, { size: 4 * SECTOR }, (sketch, inode) => {
    sketch.extent(inode, 0, 2 * SECTOR, sketch.data(noise(2 * SECTOR)));
    sketch.extent(inode, SECTOR, 3 * SECTOR, sketch.data(noise(2 * SECTOR, 'b')));
    sketch.extent(inode, 3 * SECTOR, 4 * SECTOR, sketch.data(noise(SECTOR)));
  });
  assert.deepEqual(file.faults(), [[SECTOR, 3 * SECTOR]]);
});

test('an extent that claims a petabyte outside all chunks is one fault', (t) => {
  const size = 2 ** 50;
  const { fs, reader } = openFile(t, { size }, () => {});
  const { subvolume, inode } = fs.resolve('/file');
  putExtent(subvolume, inode, { ...holeExtent(0, size), kind: 'regular', diskAddress: size, diskLength: size });
  assert.deepEqual(
    [...reader.pieces()].map(({ start, end, fault }) => [start, end, Boolean(fault)]),
    [[0, size, true]],
  );
});
