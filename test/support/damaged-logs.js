// Logs that Linux wrote, with one fault each. Each entry gives the fixture, and what is done to its forest.
import { ItemType, TreeId } from '../../dist/core/format/key.js';
import { decodeRootItem } from '../../dist/core/format/root-items.js';
import { DraftBlock } from '../../dist/core/format/tree-block.js';
import { logRootPointer } from '../../dist/core/log/log-trees.js';
import { TreeReader } from '../../dist/core/tree/tree-reader.js';
import { readLog } from '../../dist/core/log/read-log.js';
import { rootPointer } from '../../dist/core/tree/forest.js';
import { rewrite, tamper, wipe } from './damage.js';
import { unpackFixture } from './images.js';

/** The leaves of the top-level subvolume's log. */
export function logLeaves(forest) {
  const { data } = [...new TreeReader(TreeId.LOG, forest.blocks, logRootPointer(forest)).items()].find(
    ({ key }) => key.offset === TreeId.FS,
  );
  return [...new TreeReader(TreeId.LOG, forest.blocks, rootPointer(decodeRootItem(data))).walk()].filter(
    ({ level }) => level === 0,
  );
}

/** Lets `change` edit a copy of each leaf of the log. */
export function editLog(forest, change) {
  for (const leaf of logLeaves(forest)) {
    const draft = DraftBlock.copyOf(leaf);
    draft.setAddress(leaf.address);
    change(draft);
    rewrite(forest, leaf, draft.bytes);
  }
}

export function removeItems(leaf, type) {
  for (let slot = leaf.count - 1; slot >= 0; slot--) if (leaf.type(slot) === type) leaf.remove(slot);
}

export const DAMAGED_LOGS = {
  'a log root that was never written': [
    'append-after-link',
    (forest) => wipe(forest, forest.volume.superblock.logRoot),
  ],
  'one bad leaf': ['many-leaves', (forest) => wipe(forest, logLeaves(forest)[2].address)],
  'unwritten data': [
    'append-after-link',
    (forest) => {
      const [inode] = readLog(forest).subvolumes[0].inodes.values();
      wipe(forest, inode.extents.at(-1).diskAddress + 4096, 4096);
    },
  ],
  'missing checksums': [
    'append-after-link',
    (forest) => editLog(forest, (leaf) => removeItems(leaf, ItemType.EXTENT_CSUM)),
  ],
  'names that disagree': ['symlink-renamed', () => {}],
};

export function unpackDamagedLog(name, folder) {
  const [fixture, damage] = DAMAGED_LOGS[name];
  const paths = unpackFixture(`crash/${fixture}`, folder);
  tamper(paths, damage);
  return paths;
}
