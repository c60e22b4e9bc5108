// Items that no fixture has, and blocks that make no sense.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseKey, parseTreeId } from '../../dist/core/ops/dump/items/notation.js';
import { job } from '../../dist/core/ops/dump/trees/print-job.js';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType, key, MAX_KEY, MIN_KEY, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { DraftBlock } from '../../dist/core/format/tree-block.js';
import { seededRandom } from '../support/random.js';

process.env.TZ = 'UTC';

function printBlock(block, style) {
  const print = job.start({ style: { checksumSize: 4, sectorSize: 4096, ...style } });
  const { output, faults } = print([{ tree: 5, block }]);
  return { lines: Buffer.from(output).toString().trimEnd().split('\n'), faults };
}

function leafOf(itemKey, data) {
  const leaf = DraftBlock.empty(4096, 0);
  leaf.bytes.set(data, leaf.insertItem(0, itemKey, data.length));
  return leaf.bytes;
}

/** The lines below the item's own, and its JSON. */
function dumpItem(itemKey, data, style) {
  const { lines, faults } = printBlock(leafOf(itemKey, data), style);
  const { value, fault } = JSON.parse(printBlock(leafOf(itemKey, data), { ...style, json: true }).lines[1]);
  return { text: lines.slice(5).map((line) => line.trim()), value, fault, faults };
}

const words = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

test('no 64-bit value is rounded, and a time before 1970 is negative in JSON', () => {
  const huge = 2n ** 63n + 1n;
  const inode = InodeItem.encode({ size: huge, roFlags: 1, flags: 1, mtime: { sec: -1, nsec: 5 } });
  const { text, value } = dumpItem(key(huge, ItemType.INODE_ITEM), inode);
  assert.equal(text[0], 'generation 0 transid 0 size 9223372036854775809 nbytes 0');
  assert.equal(text[2], 'sequence 0 flags 0x100000001(NODATASUM|RO_VERITY)');
  assert.equal(text[5], 'mtime 18446744073709551615.5 (1969-12-31 23:59:59)');
  assert.deepEqual([value.size, value.links, value.mtime], ['9223372036854775809', 0, { sec: '-1', nsec: 5 }]);
});

test('raid stripe items are decoded in both their forms', () => {
  for (const head of [[], [3]]) {
    const { text, value } = dumpItem(key(1 << 20, ItemType.RAID_STRIPE, 4096), words(...head, 1, 8192, 2, 2 ** 40));
    assert.deepEqual(text, ['stripe 0 devid 1 physical 8192', 'stripe 1 devid 2 physical 1099511627776']);
    assert.deepEqual(value.stripes[1], { devid: '2', offset: '1099511627776' });
  }
});

test('an unfinished balance and a device replacement are decoded', () => {
  const filter = (devid) => [16, 90 * 2 ** 32 + 10, devid, 1, 2, 3, 4, 32, 5, 7, 9, 0, 0, 0, 0, 0, 0];
  const balance = words(7, ...filter(1), ...filter(2), ...filter(3), 0, 0, 0, 0);
  const { text, faults } = dumpItem(key(ObjectId.BALANCE, ItemType.TEMPORARY_ITEM), balance);
  assert.equal(faults, 0);
  assert.deepEqual(text.slice(-5), [
    'SYSTEM',
    'profiles 16 devid 3 target 32 flags 5',
    'usage_min 10 usage_max 90 pstart 1 pend 2',
    'vstart 3 vend 4 limit_min 7 limit_max 0',
    'stripes_min 9 stripes_max 0',
  ]);
  assert.deepEqual(dumpItem(key(0, ItemType.DEV_REPLACE), words(2, 10, 20, 1, 4, 60, 0, 5, 6)).text.slice(0, 3), [
    'src devid 2 cursor left 10 cursor right 20 mode 1',
    'state 4 (suspended) write errors 5 uncorrectable read errors 6',
    'start time 60 (1970-01-01 00:01:00)',
  ]);
});

test('a root item of the legacy size shows only the fields that it has', () => {
  const { text, value, faults } = dumpItem(key(5, ItemType.ROOT_ITEM), Buffer.alloc(239));
  assert.deepEqual([text.length, value.level, value.uuid, faults], [4, 0, undefined, 0]);
});

test('a malformed item is marked and shown as bytes, unless names are hidden', () => {
  const data = Buffer.concat([words(2), Buffer.from([9, 0]), Buffer.from('ab')]);
  const { text, fault, faults } = dumpItem(key(257, ItemType.INODE_REF, 256), data);
  assert.deepEqual(text, [`malformed item: ${fault}`, `bytes ${data.toString('hex')}`]);
  assert.equal(faults, 1);
  assert.equal(dumpItem(key(257, ItemType.INODE_REF, 256), data, { hideNames: true }).text[1], 'bytes HIDDEN');
});

test('any bytes under any type, and in any header, give a dump without control characters', () => {
  const random = seededRandom(1);
  const noise = (length) => Buffer.from(Array.from({ length }, () => (random(3) ? random(3) : random(256))));
  const types = [0, ...Object.values(ItemType)];
  const objectids = [0, 256, ObjectId.BALANCE, ObjectId.FREE_SPACE];
  for (let round = 0; round < 600; round++) {
    const size = [8, 24, 33, 40, 53, 72, 98, 160, 239, 439, 448, random(600)][random(12)];
    const block = leafOf(key(objectids[random(4)], types[random(types.length)], random(2)), noise(size));
    if (round % 50 === 0) noise(200).copy(block);
    assert.doesNotMatch(printBlock(block, { showDataChecksums: true }).lines.join(''), /[^\P{Cc}\t]|undefined|NaN/u);
    for (const line of printBlock(block, { json: true }).lines) assert.ok(JSON.parse(line).kind);
  }
});

test('keys and trees can be typed as a dump shows them', () => {
  assert.deepEqual(parseKey('257', MAX_KEY), { ...MAX_KEY, objectid: 257 });
  assert.deepEqual(parseKey('257,extent_data', MIN_KEY), key(257, 108, 0));
  assert.deepEqual(parseKey('(TREE_LOG ROOT_ITEM -1)', MIN_KEY), key(TreeId.LOG, 132, MAX_KEY.offset));
  assert.deepEqual(parseKey('(0 QGROUP_INFO 1/0x10)', MIN_KEY), key(0, 242, 2 ** 48 + 16));
  assert.deepEqual(['fs', 'free_space', 'Raid-Stripe', '-9'].map(parseTreeId), [5, 10, 12, TreeId.DATA_RELOC]);
  for (const text of ['', '1,256', '1,2,3,4', '18446744073709551616']) {
    assert.throws(() => parseKey(text, MIN_KEY), /is no key/);
  }
});
