// Harms an image in memory, and checks the result.
import { checkForest } from '../../dist/core/ops/check/check.js';
import { key, TreeId } from '../../dist/core/format/key.js';
import { DraftBlock } from '../../dist/core/format/tree-block.js';
import { Subvolume, TOP_FOLDER } from '../../dist/core/fs/read/subvolume.js';
import { Forest } from '../../dist/core/tree/forest.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import { writeSuperblocks } from '../../dist/core/volume/write-superblocks.js';
import { recordingObserver } from '../support/core.js';
import { rewrite } from '../support/damage.js';

export class Harm {
  constructor(volume) {
    this.volume = volume;
  }

  /** With all harm so far. */
  get forest() {
    return new Forest(this.volume);
  }

  /** The first item of a type for which `matches` holds. */
  find(tree, type, matches = () => true) {
    for (const item of this.forest.tree(tree).items()) if (item.key.type === type && matches(item)) return item.key;
    throw new Error(`tree ${tree} has no such item of type ${type}`);
  }

  /** In the top-level subvolume. */
  inode(path) {
    const top = new Subvolume(this.forest, TreeId.FS);
    const names = path.split('/').filter(Boolean);
    return names.reduce((folder, name) => top.findEntry(folder, name).location.objectid, TOP_FOLDER);
  }

  /** Without an offset, the first key of that type. */
  key(path, type, offset) {
    const inode = this.inode(path);
    return offset === undefined
      ? this.find(TreeId.FS, type, (item) => item.key.objectid === inode)
      : key(inode, type, offset);
  }

  /** Changes a block where it is, with its checksum made good. */
  block(block, change) {
    const draft = DraftBlock.copyOf(block);
    draft.setAddress(block.address);
    change(draft);
    rewrite(this, block, draft.bytes);
  }

  leaf(tree, itemKey, change) {
    const leaf = this.forest.tree(tree).blockAt(itemKey);
    this.block(leaf, (draft) => change(draft, leaf.slotAtOrBefore(itemKey)));
  }

  /** Sets fields of an item. A value may be a function of the old one. */
  set(tree, itemKey, layout, fields) {
    this.leaf(tree, itemKey, (leaf, slot) => {
      const at = leaf.dataAt(slot);
      for (const [field, value] of Object.entries(fields))
        layout.set[field](
          leaf.bytes,
          at,
          typeof value === 'function' ? value(layout.get[field](leaf.bytes, at)) : value,
        );
    });
  }

  superblock(fields) {
    writeSuperblocks(this.volume, { ...this.volume.superblock, ...fields }, this.forest.devItems());
  }

  remove(tree, itemKey) {
    this.leaf(tree, itemKey, (leaf, slot) => leaf.remove(slot));
  }

  insert(tree, itemKey, data = Buffer.alloc(0)) {
    this.leaf(tree, itemKey, (leaf, slot) => leaf.bytes.set(data, leaf.insertItem(slot + 1, itemKey, data.length)));
  }
}

/** The images stay as they are. */
export function checkHarmed(paths, harm, options = {}) {
  const { volume } = openImage({ paths }, 'dry-run', recordingObserver());
  try {
    harm(new Harm(volume));
    volume.flush();
    return checkForest(new Forest(volume), { readData: true, ...options });
  } finally {
    volume.close();
  }
}

/** Each once, without the leftover that the mkfs.btrfs of the fixtures always leaves. */
export function codesOf({ counts }) {
  return [...counts.keys()].filter((code) => code !== 'free-space-leftover').sort();
}
