// What a small edit costs, in tree blocks read.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { GroupFlag } from '../../dist/core/format/chunk-items.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { usedBytes } from '../../dist/core/alloc/block-groups.js';
import { chunkTypeFor } from '../../dist/core/alloc/chunks.js';
import { BlockReader } from '../../dist/core/tree/block-reader.js';
import { open } from '../../dist/index.js';
import { noise } from '../support/random.js';
import { Workbench } from './images.js';

const GROUPS = 40;

function addSmallGroups(bench, kind) {
  bench.commit(({ volume }, { allocator }) => {
    for (let added = 0; added < GROUPS; added++) allocator.addChunk(chunkTypeFor(volume, kind), MIB);
  });
}

function countFullGroups(bench, kind) {
  const isFull = (forest, chunk) => chunk.type & kind && usedBytes(forest, chunk) > chunk.length / 2;
  return bench.inspect((forest) => [...forest.volume.chunks].filter((chunk) => isFull(forest, chunk)).length);
}

function writeFiles(bench, count, content) {
  const image = open(bench.paths[0], { write: true });
  for (let number = 0; number < count; number++) image.writeFile(`/${number}`, content);
  image.close();
}

for (const [name, kind, size, count] of [
  ['data', GroupFlag.DATA, 16384, 3000],
  ['metadata', GroupFlag.METADATA, 2000, 12000],
]) {
  test(`a small write reads no block twice, and none for each full group of ${name}`, (t) => {
    const bench = Workbench.blank(t, { size: 512 * MIB });
    addSmallGroups(bench, kind);
    writeFiles(bench, count, noise(size));
    const full = countFullGroups(bench, kind);
    assert.ok(full >= 30, `${full} full groups`);

    const image = open(bench.paths[0], { write: true });
    const { mock } = t.mock.method(BlockReader.prototype, 'readUncached');
    image.writeFile('/new', noise(5000));
    image.close();
    const addresses = mock.calls.map(({ arguments: [, pointer] }) => pointer.address);
    mock.restore();
    assert.ok(addresses.length < full, `${addresses.length} blocks read`);
    assert.equal(new Set(addresses).size, addresses.length);
    bench.assertSound();
  });
}

test('a full group that the free space tree lacks is passed over', (t) => {
  const bench = Workbench.blank(t, { size: 512 * MIB });
  addSmallGroups(bench, GroupFlag.DATA);
  writeFiles(bench, 12, noise(MIB));
  bench.commit((forest) => {
    const full = [...forest.volume.chunks].find((chunk) => usedBytes(forest, chunk) === chunk.length);
    assert.ok(forest.tree(TreeId.FREE_SPACE).delete(key(full.start, ItemType.FREE_SPACE_INFO, full.length)));
  });
  const content = 'x'.repeat(5000);
  bench.run('put', [bench.local(content), '/new']);
  assert.equal(bench.run('cat', ['/new']), content);
});
