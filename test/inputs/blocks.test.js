// Superblocks and tree blocks of which no copy, or not the first, is good.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { CHECKSUMS } from '../../dist/core/format/codecs/checksum.js';
import { BitCorrector } from '../../dist/core/volume/bit-flip.js';
import { readSource } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { flipBit, readAt, SUPERBLOCK, treeBlocksOf, writeAt } from '../support/raw-images.js';

const CRASHED = 'crash/append-after-link';

/** Calls `hurt` with each copy of each block of the top-level subvolume, and the number of that copy. */
function readHurt(t, name, hurt) {
  const paths = unpackFixture(name, scratchFolder(t));
  const seen = new Map();
  for (const block of treeBlocksOf(paths).filter(({ owner }) => owner === 5)) {
    seen.set(block.address, (seen.get(block.address) ?? -1) + 1);
    hurt(block, seen.get(block.address));
  }
  const { listing, recovery } = readSource({ paths });
  assert.deepEqual(listing, fixtureListing(name));
  return [...new Set([...recovery.blocks.values()].map(({ method }) => method))];
}

for (const checksum of CHECKSUMS) {
  test(`${checksum.name} finds one flipped bit anywhere, and leaves two alone`, () => {
    const random = seededRandom(3);
    const sound = Buffer.from(Array.from({ length: KIB }, (_, at) => (at < 600 ? random(256) : 0)));
    checksum.sealBlock(sound);
    const corrector = new BitCorrector(checksum);
    for (const bit of [0, checksum.size * 8 - 1, 256, 4001, 700 * 8 + 3, KIB * 8 - 1]) {
      const block = Buffer.from(sound);
      block[bit >> 3] ^= 1 << (bit & 7);
      assert.ok(corrector.correct(block));
      assert.deepEqual(block, sound);
    }
    const twice = Buffer.from(sound);
    twice[100] ^= 0x11;
    assert.equal(corrector.correct(twice), false);
    assert.equal(corrector.correct(Buffer.from(sound)), false);
  });
}

for (const name of ['default', 'node-4k-xxhash-lzo', 'node-64k-sha256-zlib', 'blake2-zstd']) {
  test(`the same bit flipped in both copies is corrected in ${name}`, (t) => {
    assert.deepEqual(
      readHurt(t, `healthy/${name}`, ({ path, offset }) => flipBit(path, offset + 50)),
      ['flipped-bit'],
    );
  });
}

test('a different bit flipped in each copy is corrected at once, however large the block', (t) => {
  const hurt = ({ path, offset }, copy) => flipBit(path, offset + 64 * KIB - 1 - copy);
  assert.deepEqual(readHurt(t, 'healthy/node-64k-sha256-zlib', hurt), ['flipped-bit']);
});

for (const size of [512, 4 * KIB]) {
  test(`copies that have each lost another ${size} bytes are combined`, (t) => {
    const hurt = ({ path, offset }, copy) => writeAt(path, offset + copy * size, Buffer.alloc(size, 0xa5));
    assert.deepEqual(readHurt(t, CRASHED, hurt), ['combined-copies']);
  });
}

test('a mirror stands in for the first superblock, without the log that only that names', (t) => {
  const paths = unpackFixture(CRASHED, scratchFolder(t));
  writeAt(paths[0], 0, Buffer.alloc(MIB));
  const { listing, said, recovery } = readSource({ paths });
  assert.deepEqual(listing, fixtureListing(CRASHED, 'committed'));
  assert.deepEqual(recovery.superblocks, [{ devid: 1, fault: 'no btrfs magic', usedOffset: 64 * MIB }]);
  assert.match(said, /using the copy at 67108864, of generation \d+/);
});

test('a flipped bit in the first superblock does not cost the log', (t) => {
  const paths = unpackFixture(CRASHED, scratchFolder(t));
  flipBit(paths[0], SUPERBLOCK + 97);
  const { listing, said } = readSource({ paths });
  assert.deepEqual(listing, fixtureListing(CRASHED));
  assert.match(said, /a flipped bit in it is corrected/);
});

test('missing devices are named by id and UUID, and too few are refused', (t) => {
  const paths = unpackFixture('healthy/raid6', scratchFolder(t));
  const uuid = readAt(paths[1], SUPERBLOCK + 267, 4).toString('hex');
  const { listing, said } = readSource({ paths: [paths[3], paths[0]] });
  assert.deepEqual(listing, fixtureListing('healthy/raid6'));
  assert.match(said, new RegExp(`device 2 \\(UUID ${uuid}-.*\\) is missing\ndevice 3`));
  assert.throws(() => readSource({ paths: [paths[2]] }), { code: 'ERR_MISSING_DEVICE', message: new RegExp(uuid) });
  const [other] = unpackFixture(CRASHED, scratchFolder(t));
  assert.throws(() => readSource({ paths: [paths[0], other] }), { code: 'ERR_WRONG_DEVICE' });
});
