// Work that Linux or btrfstune left half done, and on which a commit would do harm.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { DevReplaceItem, REPLACE_STATES } from '../../dist/core/format/operation-items.js';
import { SuperFlag } from '../../dist/core/format/superblock.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { writeSuperblocks } from '../../dist/core/volume/write-superblocks.js';
import { recordingObserver } from '../support/core.js';
import { tamper, wipe } from '../support/damage.js';
import { Workbench } from './images.js';

test('nothing is written while a device is being replaced', (t) => {
  for (const name of ['started', 'suspended', 'finished']) {
    const bench = Workbench.blank(t);
    const item = DevReplaceItem.create({ sourceDevid: 1, state: REPLACE_STATES.indexOf(name) });
    bench.commit((forest) => forest.tree(TreeId.DEV).put(key(0, ItemType.DEV_REPLACE), DevReplaceItem.encode(item)));
    if (name === 'finished') bench.run('mkdir', ['/a']);
    else bench.assertRefused('mkdir', ['/a'], /the replacement of device 1 is unfinished/);
  }
});

test('a change by btrfstune that was cut off stops edits and repairs', (t) => {
  const bench = Workbench.blank(t);
  const setFlag = ({ volume }, flag) =>
    writeSuperblocks(volume, { ...volume.superblock, flags: SuperFlag.WRITTEN + flag }, new Map());
  tamper(bench.paths, (forest) => setFlag(forest, SuperFlag.CHANGING_FSID_V2));
  bench.assertRefused('mkdir', ['/a'], /btrfstune was cut off/);
  tamper(bench.paths, (forest) => setFlag(forest, 2 ** 37));
  bench.assertRefused('mkdir', ['/a'], /flags have unknown bit 37/);
  tamper(bench.paths, (forest) => {
    wipe(forest, forest.tree(TreeId.EXTENT).root.address);
    setFlag(forest, SuperFlag.CHANGING_META_CSUM);
  });
  assert.throws(() => repairImage({ paths: bench.paths }, recordingObserver()), /btrfstune was cut off/);
});

test('a subvolume of which a balance has a copy is not deleted', (t) => {
  const bench = Workbench.blank(t);
  bench.batch('subvolume create /a /b');
  bench.commit((forest) =>
    forest.putRoot({ key: key(TreeId.RELOC, ItemType.ROOT_ITEM, 257), item: forest.findRoot(257).item }),
  );
  bench.assertRefused('subvolume delete', ['/b'], /a balance is unfinished in subvolume 257/);
  bench.run('subvolume delete', ['/a']);
});
