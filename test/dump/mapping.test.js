// From files down to devices and back up.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { reportAddress, reportDeviceOffset } from '../../dist/core/ops/dump/reports/address-report.js';
import { reportExtents } from '../../dist/core/ops/dump/reports/extent-report.js';
import { OwnerSearch } from '../../dist/core/ops/dump/reports/owners.js';
import { TreeId } from '../../dist/core/format/key.js';
import { FileSystem } from '../../dist/core/fs/read/file-system.js';
import { parityRow } from '../../dist/core/volume/layout.js';
import { btrkit, named } from '../support/cli.js';
import { withForest } from '../support/core.js';
import { tamper, wipe } from '../support/damage.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { readAt } from '../support/raw-images.js';
import { dumpJson } from './support.js';

const NUMBERS = '/docs/numbers';

for (const name of ['default', 'raid1', 'raid6']) {
  test(`on ${name}, each place holds the file's bytes and leads back to the file`, (t) => {
    const images = unpackFixture(`healthy/${name}`, scratchFolder(t));
    withForest(images, 'read', (forest) => {
      const fs = new FileSystem(forest);
      const search = new OwnerSearch(forest, false, assert.fail);
      for (const path of [NUMBERS, '/docs/size-100']) {
        const file = fs.resolve(path);
        let position = 0;
        for (const { kind, pieces } of reportExtents(file, assert.fail)) {
          for (const { length, places } of pieces) {
            for (const { devid, offset } of places) {
              const image = forest.volume.members.get(Number(devid)).device.name;
              assert.deepEqual(
                readAt(image, Number(offset), Number(length)),
                fs.reader(file).read(position, Number(length)),
              );
              const { use, owners } = reportDeviceOffset(
                forest,
                { devid: Number(devid), offset: Number(offset) + 7 },
                search,
              );
              if (kind === 'inline') assert.equal(use, 'metadata');
              else
                assert.ok(
                  owners.some((owner) => owner.paths.includes(path) && owner.fileOffset === BigInt(position + 7)),
                );
            }
            position += Number(length);
          }
        }
        assert.equal(position, file.item.size);
      }
    });
  });
}

for (const name of ['balanced', 'blake2-zstd', 'old-features']) {
  test(`on ${name}, the references and a scan find the same owners`, (t) => {
    withForest(unpackFixture(`healthy/${name}`, scratchFolder(t)), 'read', (forest) => {
      const fs = new FileSystem(forest);
      const [byReferences, byScan] = [false, true].map((scan) => new OwnerSearch(forest, scan, assert.fail));
      for (const path of [NUMBERS, '/home/notes', '/home-before/notes', '/preallocated']) {
        for (const { pieces } of reportExtents(fs.resolve(path), assert.fail)) {
          if (pieces.length === 0) continue;
          const address = Number(pieces[0].logical);
          const owners = byReferences.ownersOf(address);
          assert.ok(owners.some(({ paths }) => paths.includes(path)));
          assert.deepEqual(owners, byScan.ownersOf(address));
        }
      }
    });
  });
}

test('parity, superblocks, free and unallocated space are told apart', (t) => {
  withForest(unpackFixture('healthy/raid5', scratchFolder(t)), 'read', (forest) => {
    const search = new OwnerSearch(forest, false, assert.fail);
    const chunk = [...forest.volume.chunks].at(-1);
    const parity = reportDeviceOffset(forest, parityRow(chunk, chunk.start).at(-1), search);
    assert.deepEqual([parity.use, parity.protects], ['parity', [chunk.start, chunk.start + 65536].map(BigInt)]);
    assert.equal(reportDeviceOffset(forest, { devid: 2, offset: 65600 }, search).use, 'superblock');
    assert.equal(reportDeviceOffset(forest, { devid: 2, offset: 0 }, search).use, 'unallocated');
    assert.equal(reportAddress(forest, chunk.start + chunk.length - 1, search).use, 'free');
    assert.throws(() => reportDeviceOffset(forest, { devid: 9, offset: 0 }, search), /no device 9/);
  });
});

test('the owner of data is found without the extent tree, and that of a block that is lost', (t) => {
  const images = unpackFixture('healthy/raid1', scratchFolder(t));
  const [{ pieces }] = dumpJson(['extents', ...named(images), NUMBERS]);
  const extentRoot = withForest(images, 'read', (forest) => forest.tree(TreeId.EXTENT).root.address);
  tamper(images, (forest) => wipe(forest, extentRoot));
  const { offset } = pieces[0].places.find(({ devid }) => devid === '2');
  const found = btrkit(['dump', 'owner', ...named(images.toReversed()), '--physical', offset]);
  assert.match(found.stdout, /top-level subvolume, inode \d+: byte 0\n {2}\/docs\/numbers\n {2}\/docs\/a\/hard\n/);
  assert.match(found.stderr, /reading every subvolume/);
  const [{ owners }] = dumpJson(['owner', ...named(images), String(extentRoot + 100)]);
  assert.deepEqual(
    owners.map(({ treeName }) => treeName),
    ['extent tree'],
  );
});

test('data that only the log knows of has an owner', (t) => {
  const [image] = unpackFixture('crash/append-after-link', scratchFolder(t));
  const { value } = dumpJson(['log', image]).findLast(
    ({ key, kind }) => kind === 'item' && key.typeName === 'EXTENT_DATA',
  );
  const [{ owners }] = dumpJson(['owner', image, value.diskAddress]);
  assert.deepEqual(
    owners.map(({ treeName }) => treeName),
    ['log tree of the top-level subvolume'],
  );
});
