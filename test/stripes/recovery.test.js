// Wrecks of an aged file system whose zones hold their data out of order.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { TreeId } from '../../dist/core/format/key.js';
import { hasDefaultEntry } from '../../dist/core/fs/subvolume/roots.js';
import { agedImages } from '../recovery/aged.js';
import { assertOneRecovery, restoreWhole } from '../recovery/wrecks.js';
import { named, succeeds } from '../support/cli.js';
import { withForest } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { loseBlocks } from '../support/raw-images.js';
import { assertSpotless, ON_ORDINARY, ON_ZONES, PROFILES, reorderZones } from '../support/stripes.js';
import { tamperWithReport, zonesWithRole } from '../support/zoned.js';

function aged(t, data, options = { ...ON_ZONES, zoneCapacity: 4 * MIB }) {
  const folder = scratchFolder(t);
  const { paths, files } = agedImages(folder, { ...options, devices: PROFILES[data][0], data, onWarning() {} });
  if (options.zoneSize) reorderZones(paths);
  const lackedBy = (saved) => [...files.keys()].filter((path) => saved.get(path) !== files.get(path));
  return { folder, paths, files, lackedBy };
}

const isSomeStripeLeaf = ({ owner, level, address }) =>
  owner === TreeId.RAID_STRIPE && level === 0 && address % 3 === 0;
const ofTrees =
  (...ids) =>
  ({ owner }) =>
    ids.includes(owner);

test('lost leaves of the tree cost nothing', (t) => {
  const { folder, paths, lackedBy } = aged(t, 'raid0');
  loseBlocks(paths, isSomeStripeLeaf);
  succeeds(['restore', ...named(paths), join(folder, 'before')]);
  succeeds(['check', '--repair', '--undo-file', join(folder, 'undo'), ...named(paths)]);
  assertSpotless(paths);
  assert.deepEqual(lackedBy(restoreWhole(paths, folder)), []);
});

for (const [name, data, isLost, options] of [
  ['the root and stripe trees', 'dup', ofTrees(TreeId.ROOT, TreeId.RAID_STRIPE)],
  ['the chunk and device trees', 'raid10', ofTrees(TreeId.CHUNK, TreeId.DEV)],
  ['the chunk and device trees of ordinary devices', 'raid0', ofTrees(TreeId.CHUNK, TreeId.DEV), ON_ORDINARY],
]) {
  test(`${data}: all files come back without ${name}`, (t) => {
    const { folder, paths, lackedBy } = aged(t, data, options);
    loseBlocks(paths, isLost);
    assert.deepEqual(lackedBy(assertOneRecovery(paths, folder)), []);
    assert.ok(withForest(paths, 'read', hasDefaultEntry));
  });
}

test('a mirror whose write pointer is behind its stripe extents is healed from the other', (t) => {
  const { folder, paths, lackedBy } = aged(t, 'raid1');
  const [{ index }] = zonesWithRole(paths, 'data');
  tamperWithReport(paths[0], { [index]: { written: 400 * KIB } });
  assert.deepEqual(lackedBy(assertOneRecovery(paths, folder)), []);
  assertSpotless(paths);
});

test('data with neither stripe extent nor checksums is lost, if other data lies where it was sent', (t) => {
  const { folder, paths, files, lackedBy } = aged(t, 'raid1');
  loseBlocks(paths, (block) => block.owner === TreeId.CSUM || isSomeStripeLeaf(block));
  const { length } = lackedBy(assertOneRecovery(paths, folder));
  assert.ok(length > 0 && length < files.size / 3, `${length} files are lost`);
});
