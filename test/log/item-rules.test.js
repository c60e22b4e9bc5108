// Linux puts the leaves of a log through its tree checker too.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType } from '../../dist/core/format/key.js';
import { replay } from '../../dist/index.js';
import { assertClean, checkImages, damageIn } from '../support/check.js';
import { tamper } from '../support/damage.js';
import { editLog } from '../support/damaged-logs.js';
import { Machine } from '../support/machine.js';
import { scratchFolder, unpackFixture } from '../support/images.js';

const HARMS = [
  [ItemType.INODE_ITEM, InodeItem, 'flags', 1 << 20],
  [ItemType.INODE_ITEM, InodeItem, 'generation', 999],
  [ItemType.INODE_ITEM, InodeItem, 'mode', 0o1100644],
  [ItemType.EXTENT_DATA, FileExtentItem, 'ramBytes', 1_000_001],
  [ItemType.EXTENT_DATA, FileExtentItem, 'encryption', 1],
];

test('a logged item that Linux refuses is a fault, and no replay copies it', (t) => {
  const paths = unpackFixture('crash/append-after-link', scratchFolder(t));
  const sound = Machine.ofFiles(paths);
  for (const [type, layout, field, value] of HARMS) {
    const harm = (leaf) => {
      for (let slot = 0; slot < leaf.count; slot++)
        if (leaf.type(slot) === type) layout.set[field](leaf.bytes, leaf.dataAt(slot), value);
    };
    sound.copy().run(() => {
      tamper(paths, (forest) => editLog(forest, harm));
      assert.equal(damageIn(checkImages(paths))[0]?.code, 'log-fault', field);
      assert.throws(() => replay(paths), { code: 'ERR_DAMAGED' });
      replay(paths, { salvage: true, onWarning() {} });
      assertClean(paths);
    });
  }
});
