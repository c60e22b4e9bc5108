// Each way in which the specification of qcow2 says that a cluster reads, and each state that it forbids.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { deflateRawSync } from 'node:zlib';
import { readBytes } from '../../dist/core/device/device.js';
import { Qcow2Device } from '../../dist/core/device/containers/qcow2-device.js';
import { zstd } from '../../dist/core/format/codecs/compression.js';
import { Disk } from '../support/machine.js';

const CLUSTER = 1 << 16;
const [OWN, BACKING] = [1, 2];
const DATA = BigInt(3 * CLUSTER);
const ZERO = 1n;
const COMPRESSED = (1n << 62n) | (8n << 54n) | DATA;
const [DIRTY, CORRUPT, EXTERNAL, COMPRESSION, SUBCLUSTERS] = [1n, 2n, 4n, 8n, 16n];
const ZSTD = { features: COMPRESSION, compression: 1, entry: COMPRESSED };

/** A disk of one cluster, over a backing file. */
function diskWith({
  version = 3,
  features = 0n,
  bits = 16,
  encryption = 0,
  headerSize = 112,
  compression = 0,
  ...more
}) {
  const { format, entry = DATA, stored = 0, zero = 0, data = Buffer.alloc(CLUSTER, OWN), backingSize = CLUSTER } = more;
  const bytes = Buffer.alloc(4 * CLUSTER);
  bytes.write('QFI\xfb', 'latin1');
  const words = { 4: version, 12: 512, 16: bytes.write('base', 512), 20: bits, 28: CLUSTER, 32: encryption, 36: 1 };
  Object.assign(words, {
    44: CLUSTER,
    [CLUSTER + 4]: 2 * CLUSTER,
    [2 * CLUSTER + 8]: zero,
    [2 * CLUSTER + 12]: stored,
  });
  if (version === 3) Object.assign(words, { 76: Number(features), 100: headerSize, 104: compression << 24 });
  if (format) Object.assign(words, { [headerSize]: 0xe2792aca, [headerSize + 4]: bytes.write(format, headerSize + 8) });
  for (const [at, word] of Object.entries(words)) bytes.writeUInt32BE(word, Number(at));
  bytes.writeBigUInt64BE(entry, 2 * CLUSTER);
  bytes.set(data, 3 * CLUSTER);
  return new Qcow2Device(Disk.ofBytes(bytes), () => Disk.ofBytes(Buffer.alloc(backingSize, BACKING)));
}

/** The first byte of each of the first three subclusters. */
function firstBytes(options) {
  const bytes = readBytes(diskWith(options), 0, CLUSTER);
  return [0, 1, 2].map((index) => bytes[(index * CLUSTER) / 32]);
}

test('each kind of cluster reads as the specification says', () => {
  const own = [OWN, OWN, OWN];
  const plain = Buffer.alloc(CLUSTER, OWN);
  for (const [expected, options] of [
    [own, { version: 2 }],
    [own, { features: DIRTY | CORRUPT }],
    [own, { headerSize: 104, format: 'raw' }],
    [own, { entry: COMPRESSED, data: deflateRawSync(plain) }],
    [own, { ...ZSTD, data: zstd.compress(plain, 1) }],
    [[0, 0, 0], { entry: ZERO }],
    [[0, 0, 0], { entry: DATA | ZERO }],
    [[BACKING, BACKING, 0], { entry: 0n, backingSize: 4096 }],
    [[OWN, 0, BACKING], { features: SUBCLUSTERS, stored: 1, zero: 2 }],
  ])
    assert.deepEqual(firstBytes(options), expected);
  assert.ok(diskWith({ features: CORRUPT }).isMarkedCorrupt);
});

test('what the specification forbids is damage, and gives no bytes', () => {
  const short = Buffer.alloc(CLUSTER - 1, OWN);
  for (const [message, options] of [
    [/impossible entry/, { version: 2, entry: DATA | ZERO }],
    [/impossible entry/, { features: SUBCLUSTERS, entry: DATA | ZERO }],
    [/impossible entry/, { features: SUBCLUSTERS, stored: 1, zero: 1 }],
    [/impossible entry/, { features: SUBCLUSTERS, stored: 1, entry: 0n }],
    [/cluster size/, { features: SUBCLUSTERS, bits: 13 }],
    [/contradicts itself/, { compression: 1 }],
    [/contradicts itself/, { ...ZSTD, headerSize: 104 }],
    [/shorter than a cluster/, { entry: COMPRESSED, data: deflateRawSync(short) }],
    [/shorter than a cluster/, { ...ZSTD, data: zstd.compress(short, 1) }],
    [/not aligned/, { entry: DATA + 512n }],
  ])
    assert.throws(() => firstBytes(options), { code: 'ERR_DAMAGED', message });
});

test('what btrkit cannot read is refused by name', () => {
  for (const [message, options] of [
    [/version 1/, { version: 1 }],
    [/encrypted/, { encryption: 2 }],
    [/another file/, { features: EXTERNAL }],
    [/unknown feature/, { features: 32n }],
    [/unknown feature/, { ...ZSTD, compression: 2 }],
    [/backing file of the format "vmdk"/, { format: 'vmdk' }],
  ])
    assert.throws(() => diskWith(options), { code: 'ERR_UNSUPPORTED', message });
});
