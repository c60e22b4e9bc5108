// For looking at what is on disk: a root tree in memory, made from the newest root that a scan finds of each tree.
import { DamageError, orDamage, unlessDamaged } from '../base/errors.js';
import { ascending, type U64 } from '../base/numbers.js';
import { decodeDirEntries } from '../format/inode-items.js';
import { isFileTreeId, isSubvolumeId, ItemType, key, ObjectId, TreeId } from '../format/key.js';
import { encodeRootRef, RootItem } from '../format/root-items.js';
import type { Forest } from '../tree/forest.js';
import { type RootCandidate, scannedRoots } from './root-candidates.js';
import { scanChunks } from './scan/scan-volume.js';

const UNLISTED: readonly U64[] = [TreeId.ROOT, TreeId.CHUNK, TreeId.LOG, TreeId.RELOC];

type FoundRoot = RootCandidate & { readonly owner: U64 };

function addRoot(forest: Forest, { owner, address, generation, level }: FoundRoot): void {
  const rootDirId = isFileTreeId(owner) ? ObjectId.FIRST_FREE : 0;
  const item = RootItem.create({ address, generation, generationV2: generation, level, refs: 1, rootDirId });
  forest.putRoot({ key: key(owner, ItemType.ROOT_ITEM), item });
}

/** Adds each subvolume that a folder names. A snapshot has the names of its source too, which has the lower id. */
function addSubvolumes(forest: Forest, roots: Map<U64, FoundRoot>): void {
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

/** Says whether the scan found any subvolume. Flags, UUIDs and times of the subvolumes are lost. */
export function rebuildRootTree(forest: Forest): boolean {
  const { blocks, volume } = forest;
  const { owners } = scanChunks(volume);
  if (!owners.some(isSubvolumeId)) return false;
  const roots = new Map<U64, FoundRoot>();
  for (const owner of owners.filter((id) => !UNLISTED.includes(id))) {
    const root = scannedRoots(blocks, owner).find(
      (found) => found.generation <= volume.superblock.generation && unlessDamaged(() => blocks.read(owner, found)),
    );
    if (root) roots.set(owner, { ...root, owner });
  }
  forest.createTree(TreeId.ROOT);
  for (const [id, root] of roots) if (id < ObjectId.FIRST_FREE || id === TreeId.DATA_RELOC) addRoot(forest, root);
  if (roots.has(TreeId.FS)) addSubvolumes(forest, roots);
  return true;
}
