// The last resort: a root tree in memory, made from the newest root that a scan finds of each tree.
import { DamageError, orDamage } from '../base/errors.js';
import { ascending, type U64 } from '../base/numbers.js';
import { decodeDirEntries } from '../format/inode-items.js';
import { isFileTreeId, ItemType, key, ObjectId, TreeId } from '../format/key.js';
import { encodeRootRef, RootItem } from '../format/root-items.js';
import type { Forest } from '../tree/forest.js';
import { scanChunks, type ScannedBlock } from './scan.js';

const UNLISTED: readonly U64[] = [TreeId.ROOT, TreeId.CHUNK, TreeId.LOG, TreeId.RELOC];

function addRoot(forest: Forest, { owner, address, generation, level }: ScannedBlock): void {
  const rootDirId = isFileTreeId(owner) ? ObjectId.FIRST_FREE : 0;
  const item = RootItem.create({ address, generation, generationV2: generation, level, refs: 1, rootDirId });
  forest.putRoot({ key: key(owner, ItemType.ROOT_ITEM), item });
}

/** Adds each subvolume that a folder names. A snapshot has the names of its source too, which has the lower id. */
function addSubvolumes(forest: Forest, roots: Map<U64, ScannedBlock>): void {
  const rootTree = forest.tree(TreeId.ROOT);
  const waiting: U64[] = [TreeId.FS];
  for (let parent = waiting.shift(); parent !== undefined; parent = waiting.sort(ascending).shift()) {
    for (const item of forest.tree(parent).items(undefined, undefined, () => {})) {
      const entries = item.key.type === ItemType.DIR_INDEX ? orDamage(() => decodeDirEntries(item.data)) : [];
      for (const { location, name } of entries instanceof DamageError ? [] : entries) {
        const root = location.type === ItemType.ROOT_ITEM ? roots.get(location.objectid) : undefined;
        if (!root || forest.findRoot(root.owner)) continue;
        const ref = encodeRootRef({ folder: Number(item.key.objectid), index: Number(item.key.offset), name });
        addRoot(forest, root);
        rootTree.put(key(parent, ItemType.ROOT_REF, root.owner), ref);
        rootTree.put(key(root.owner, ItemType.ROOT_BACKREF, parent), ref);
        waiting.push(root.owner);
      }
    }
  }
}

/** Says whether the scan found a top-level subvolume. Flags, UUIDs and times of the subvolumes are lost. */
export function rebuildRootTree(forest: Forest): boolean {
  const roots = new Map<U64, ScannedBlock>();
  for (const scanned of scanChunks(forest.blocks)) {
    const { owner, generation, isRelocated } = scanned;
    if (isRelocated || generation > forest.volume.superblock.generation || roots.has(owner) || UNLISTED.includes(owner))
      continue;
    if (!(orDamage(() => forest.blocks.read(owner, scanned)) instanceof DamageError)) roots.set(owner, scanned);
  }
  if (!roots.has(TreeId.FS)) return false;
  forest.createTree(TreeId.ROOT);
  for (const [id, root] of roots) if (id < ObjectId.FIRST_FREE || id === TreeId.DATA_RELOC) addRoot(forest, root);
  addSubvolumes(forest, roots);
  return true;
}
