import assert from 'node:assert/strict';
import { test } from 'node:test';
import { structureFault } from '../../dist/core/format/block-structure.js';
import { compareKeys, key } from '../../dist/core/format/key.js';
import { maxItemSize } from '../../dist/core/format/tree-block.js';
import { BulkLoader } from '../../dist/core/tree/bulk-loader.js';
import { ChecksumItems } from '../../dist/core/tree/checksum-items.js';
import { Tree } from '../../dist/core/tree/tree.js';
import { ChunkMap } from '../../dist/core/volume/chunk-map.js';
import { seededRandom } from '../support/random.js';

// Far smaller than a real node, so that a few thousand items make five levels.
const NODE_SIZE = 400;
const newTree = () =>
  Tree.empty(5, { volume: { nodeSize: NODE_SIZE, sectorSize: 4096, checksum: { size: 4 }, chunks: new ChunkMap() } });

function assertSound(tree) {
  const blocks = [...tree.walk()];
  for (const block of blocks) {
    assert.equal(structureFault(block), undefined);
    block.children.forEach((child, slot) => assert.deepEqual(child.key(0), block.key(slot)));
  }
  assert.equal(tree.growth, blocks.length);
}

for (const seed of [1, 2, 3]) {
  test(`a tree agrees with a sorted map through random edits (seed ${seed})`, () => {
    const random = seededRandom(seed);
    const tree = newTree();
    const model = new Map();
    const keyOf = (number) => key(number < 1500 ? number : 2n ** 63n + BigInt(number), 1, 0);
    for (let step = 0; step < 12000; step++) {
      const number = random(2000);
      if (random(100) < (step < 6000 ? 85 : 20)) {
        const data = Buffer.alloc(random(8) === 0 ? random(maxItemSize(NODE_SIZE) + 1) : random(40), step);
        tree.put(keyOf(number), data);
        model.set(number, data);
      } else {
        const last = number + random(6);
        tree.deleteRange(keyOf(number), keyOf(last));
        for (let gone = number; gone <= last; gone++) model.delete(gone);
      }
      if (step % 1000 !== 999) continue;
      assertSound(tree);
      const sorted = [...model]
        .map(([each, data]) => ({ key: keyOf(each), data }))
        .sort((left, right) => compareKeys(left.key, right.key));
      assert.deepEqual([...tree.items()], sorted);
      assert.deepEqual(
        tree.last(keyOf(0), keyOf(number)),
        sorted.findLast((item) => compareKeys(item.key, keyOf(number)) <= 0),
      );
    }
  });
}

test('a tree can be emptied while it is iterated', () => {
  const tree = newTree();
  const loader = new BulkLoader(tree);
  for (let number = 0; number < 3000; number++) loader.add(key(number, 1), Buffer.alloc(20, number));
  loader.finish();
  assertSound(tree);
  assert.ok(tree.root.level >= 3);
  let expected = 0;
  for (const item of tree.items()) {
    assert.equal(item.key.objectid, expected++);
    assert.equal(tree.delete(item.key), true);
  }
  assert.deepEqual([expected, tree.root.level, tree.root.count], [3000, 0, 0]);
});

test('checksum items never overlap, however they are put and removed', () => {
  const random = seededRandom(4);
  const items = new ChecksumItems(newTree());
  const model = new Array(700).fill(0);
  for (let step = 1; step < 500; step++) {
    const [first, count] = [random(500), 1 + random(150)];
    const value = random(3) === 0 ? 0 : step;
    if (value === 0) items.remove(first * 4096, (first + count) * 4096);
    else items.put(first * 4096, Buffer.from(new Uint32Array(count).fill(value).buffer));
    model.fill(value, first, first + count);
    const found = model.map(() => 0);
    for (const { start, sums } of items.runs(0, 700 * 4096)) {
      for (let at = 0; at < sums.length; at += 4) found[start / 4096 + at / 4] += sums.readUInt32LE(at);
    }
    assert.deepEqual(found, model);
  }
});
