// Lost blocks, bad mirrors and bad data.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import { ItemType, TreeId } from '../../dist/core/format/key.js';
import { parityRow, pieceAt } from '../../dist/core/volume/layout.js';
import { checkImages, damageIn } from '../support/check.js';
import { wipe } from '../support/damage.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';
import { checkHarmed, codesOf } from './harm.js';

const NOISE = Buffer.alloc(SECTOR, 0xee);

function imageWithFile(t, options, dataOptions) {
  const draw = (sketch) => {
    const size = 40 * SECTOR;
    const flags = dataOptions ? 1 : 0;
    const inode = sketch.add(TOP, 'file', 'file', { size, byteCount: size, flags });
    sketch.extent(
      inode,
      0,
      size,
      sketch.data(Buffer.from(Array.from({ length: size }, (_, at) => at % 251)), dataOptions),
    );
  };
  return sketchImage(t, draw, options).paths;
}

function addressIn(h, sector) {
  const data = h.forest.tree(TreeId.FS).get(h.key('file', ItemType.EXTENT_DATA));
  return FileExtentItem.decode(data).diskAddress + sector * SECTOR;
}

function spoilCopy({ volume }, address, copy) {
  volume.writePlace(pieceAt(volume.chunks.at(address), address).places[copy], NOISE);
}

test('each lost block is one finding, whichever it is', (t) => {
  const paths = unpackFixture('healthy/balanced', scratchFolder(t));
  const addresses = new Set();
  checkHarmed(paths, ({ forest }) => {
    for (const { key } of forest.roots()) {
      const blocks = [...forest.tree(key.objectid).walk()];
      for (const block of [blocks[0], blocks[blocks.length >> 1], blocks.at(-1)]) addresses.add(block.address);
    }
  });
  assert.ok(addresses.size > 15);
  for (const address of addresses) {
    const found = damageIn(checkHarmed(paths, (h) => wipe(h, address), { readData: false }));
    assert.deepEqual(
      found.map(({ code, block }) => [code, block]),
      [['block-lost', address]],
    );
  }
});

test('a lost leaf names the files that were in it', (t) => {
  const { paths } = sketchImage(t, (sketch) => {
    for (let number = 0; number < 60; number++) sketch.small(TOP, `file-${number}`, 'x'.repeat(500));
  });
  let names;
  const { findings } = checkHarmed(paths, (h) => {
    const leaf = h.forest.tree(TreeId.FS).blockAt(h.key('file-30', ItemType.INODE_REF));
    names = [...new Set(leaf.items().map(({ key }) => `/file-${key.objectid - 257}`))];
    wipe(h, leaf.address);
  });
  assert.equal(findings.length, 1);
  assert.deepEqual(findings[0].files.map(({ path }) => path).sort(), names.sort());
  assert.match(findings[0].consequences.join(), /names that could not be verified/);
});

for (const copy of [0, 1]) {
  test(`a bad copy ${copy + 1} of a tree block is found without reading data`, (t) => {
    const report = checkHarmed(imageWithFile(t), (h) => spoilCopy(h, h.forest.tree(TreeId.FS).root.address, copy), {
      readData: false,
    });
    assert.deepEqual(
      report.findings.map((finding) => [finding.code, finding.copy]),
      [['block-copy', copy]],
    );
  });
}

test('a bit that is flipped in both copies is told from a lost block', (t) => {
  const report = checkHarmed(imageWithFile(t), (h) => {
    const { address, bytes } = h.forest.tree(TreeId.FS).root;
    bytes[3000] ^= 4;
    h.volume.write(address, bytes);
  });
  assert.deepEqual(codesOf(report), ['block-mendable']);
});

for (const checksum of ['crc32c', 'xxhash', 'sha256']) {
  test(`bad data is listed by path and range, with ${checksum}`, (t) => {
    const paths = imageWithFile(t, { checksum });
    const harm = (h) => [3, 4, 39].forEach((sector) => spoilCopy(h, addressIn(h, sector), 0));
    assert.deepEqual(
      checkHarmed(paths, harm).findings.map(({ code, files: [{ path, range }] }) => [code, path, range]),
      [
        ['data-lost', '/file', { start: 3 * SECTOR, end: 5 * SECTOR }],
        ['data-lost', '/file', { start: 39 * SECTOR, end: 40 * SECTOR }],
      ],
    );
    assert.equal(checkHarmed(paths, harm, { readData: false }).verdict, 'clean');
  });
}

test('two sectors that have changed places are both bad', (t) => {
  const { findings } = checkHarmed(imageWithFile(t), (h) => {
    const [address, pair] = [addressIn(h, 8), Buffer.alloc(2 * SECTOR)];
    h.volume.readCopy(address, pair, 0);
    h.volume.write(address, Buffer.concat([pair.subarray(SECTOR), pair.subarray(0, SECTOR)]));
  });
  assert.deepEqual(findings[0].files[0].range, { start: 8 * SECTOR, end: 10 * SECTOR });
});

for (const [data, devices, copy] of [
  ['raid1', 2, 1],
  ['raid10', 4, 1],
  ['raid5', 3, 0],
  ['raid6', 4, 0],
]) {
  test(`${data}: a bad copy of data loses nothing`, (t) => {
    const paths = imageWithFile(t, { data, devices });
    const { findings } = checkHarmed(paths, (h) => spoilCopy(h, addressIn(h, 17), copy));
    assert.deepEqual(
      findings.map((finding) => [finding.code, finding.copy]),
      [['data-copy', copy]],
    );
  });
}

test('raid6: wrong P and Q are each found, with their places', (t) => {
  const paths = imageWithFile(t, { data: 'raid6', devices: 4 });
  for (const column of [2, 3]) {
    let place;
    const { findings } = checkHarmed(paths, (h) => {
      const address = addressIn(h, 0);
      h.volume.writePlace((place = parityRow(h.volume.chunks.at(address), address)[column]), NOISE);
    });
    assert.deepEqual(
      findings.map(({ code, parityPlace }) => [code, parityPlace]),
      [['parity', place]],
    );
  }
});

test('copies of data without checksums that differ are a warning', (t) => {
  const paths = imageWithFile(t, { data: 'dup' }, { withChecksums: false });
  const report = checkHarmed(paths, (h) => spoilCopy(h, addressIn(h, 1), 1));
  assert.deepEqual([report.verdict, codesOf(report)], ['clean', ['data-copies-differ']]);
});

test('a missing mirror is not verified, which is not the same as damaged', (t) => {
  const report = checkImages(unpackFixture('healthy/raid1', scratchFolder(t)).slice(1));
  assert.deepEqual([report.verdict, codesOf(report)], ['unverified', ['device-missing']]);
});

test('what is only on a missing device is not called lost', (t) => {
  const report = checkImages(imageWithFile(t, { data: 'raid0', devices: 2 }).slice(1));
  assert.deepEqual([report.verdict, codesOf(report)], ['unverified', ['device-missing', 'on-missing-device']]);
  assert.equal(report.findings[1].files[0].path, '/file');
});
