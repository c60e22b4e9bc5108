import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { GroupFlag } from '../../dist/core/format/chunk-items.js';
import { key } from '../../dist/core/format/key.js';
import { pieceAt } from '../../dist/core/volume/layout.js';
import { listImages } from '../support/core.js';
import { tamper } from '../support/damage.js';
import { fixtureListing } from '../support/images.js';
import { noise } from '../support/random.js';
import { extentsOf, snapshotChain, Workbench } from './images.js';

const chunksOf = (bench) => bench.inspect(({ volume }) => [...volume.chunks]);

for (const name of ['balanced', 'quotas', 'simple-quotas', 'old-features', 'raid6'].map((kind) => `healthy/${kind}`)) {
  test(`every block group moves, and all that was shared stays so: ${name}`, (t) => {
    const bench = Workbench.fixture(t, name);
    const [usage, formerChunks] = [bench.usage(), chunksOf(bench)];
    bench.relocateAll();
    bench.assertSound();
    assert.deepEqual(listImages(bench.paths), fixtureListing(name));
    assert.deepEqual(bench.usage(), usage);
    const chunks = chunksOf(bench);
    assert.ok(chunks[0].start > formerChunks.at(-1).start);
    assert.deepEqual(new Set(chunks.map(({ type }) => type)), new Set(formerChunks.map(({ type }) => type)));
  });
}

for (const name of ['crash/space-cache-v1', 'crash/simple-quotas', 'zoned/crash-overwrite']) {
  test(`a log is replayed in the same transaction: ${name}`, (t) => {
    const bench = Workbench.fixture(t, name);
    bench.relocateAll();
    bench.assertSound();
    assert.deepEqual(listImages(bench.paths, { replay: false }), fixtureListing(name));
  });
}

test('deep trees with FULL_BACKREF blocks move, and can be edited and deleted afterwards', (t) => {
  const bench = Workbench.blank(t, { features: ['quota'] });
  snapshotChain(bench, ['sync']);
  const [usage, listing] = [bench.usage(), listImages(bench.paths)];
  bench.relocateAll();
  assert.deepEqual([bench.usage(), listImages(bench.paths)], [usage, listing]);
  bench.batch('rm /c/f0 /a/f400', 'subvolume delete /b');
  bench.assertSound();
});

function spoil(bench, copies) {
  tamper(bench.paths, (forest) => {
    const address = extentsOf(forest, '/file')[0].diskAddress + 4096;
    const { places } = pieceAt(forest.volume.chunks.at(address), address);
    for (const place of places.slice(0, copies)) forest.volume.writePlace(place, Buffer.alloc(4096, 'bad'));
  });
}

test('a bad copy is healed, and data with no good copy never passes for good', (t) => {
  const bench = Workbench.blank(t, { data: 'dup' });
  const content = noise(20000);
  bench.batch(`put ${bench.local(content)} /file`);
  spoil(bench, 1);
  bench.relocateAll();
  bench.run('scrub');
  assert.deepEqual(bench.run('cat', ['/file'], { encoding: 'buffer' }), content);

  spoil(bench, 2);
  assert.throws(() => bench.relocateAll(), /cannot move the data of \/file .* bad checksum/);
  const bad = [];
  bench.relocateAll({ onBadSector: (sector) => bad.push(sector) });
  assert.equal(bad.length, 1);
  assert.match(bench.attempt('cat', ['/file']).stderr, /bad checksum/);
});

test('a deletion that Linux left half done is refused', (t) => {
  const bench = Workbench.blank(t);
  bench.batch('subvolume create /a');
  bench.commit((forest) => {
    const root = forest.findRoot(256);
    forest.putRoot({ ...root, item: { ...root.item, refs: 0, dropProgress: key(256, 1) } });
  });
  assert.throws(() => bench.relocateAll(), /deletion of subvolume 256 is unfinished/);
});

test('empty data groups give way to metadata', (t) => {
  const bench = Workbench.blank(t, { size: 64 * MIB });
  bench.commit((forest, { allocator }) => {
    while (allocator.addChunk(GroupFlag.DATA, 4 * MIB));
  });
  const lengthOf = (kind) => chunksOf(bench).reduce((sum, { type, length }) => sum + (type & kind ? length : 0), 0);
  const metadata = lengthOf(GroupFlag.METADATA);
  const inline = bench.local(noise(2000));
  bench.batch(Array.from({ length: metadata / 2048 }, (_, index) => `put ${inline} /f${index}`));
  bench.assertSound();
  assert.ok(lengthOf(GroupFlag.METADATA) > metadata);
  assert.ok(lengthOf(GroupFlag.DATA) > 0);
});
