// Where each tree starts, the logs included.
import { DamageError, orDamage } from '../../../base/errors.js';
import { readU64, type U64 } from '../../../base/numbers.js';
import { ItemType, type Key, MAX_KEY, MIN_KEY, TreeId, treeName } from '../../../format/key.js';
import { decodeRootItem, RootItem } from '../../../format/root-items.js';
import type { BlockPointer } from '../../../format/tree-block.js';
import { hasLog, logRootPointer } from '../../../log/log-trees.js';
import { treeRootsOf } from '../../../refs/tree-map.js';
import { type Forest, rootPointer } from '../../../tree/forest.js';
import { TreeReader } from '../../../tree/tree-reader.js';
import type { OnDamage } from '../on-damage.js';

export interface TreeRoot {
  /** All logs have one id, and so have all relocation trees. The offset of `key` tells whose they are. */
  readonly id: U64;
  /** That of its root item. The trees that the superblock names have none. */
  readonly key?: Key;
  readonly pointer: BlockPointer;
  /** What its root item says, without the rounding that an absurd value gets in `pointer`. */
  readonly exact?: { readonly address: U64; readonly generation: U64 };
  readonly item?: RootItem;
}

/** The root tree, the chunk tree and, if there is a log, the tree that lists the logs. */
export function superblockRoots(forest: Forest): TreeRoot[] {
  return [...treeRootsOf(forest, []), ...(hasLog(forest) ? [{ id: TreeId.LOG, pointer: logRootPointer(forest) }] : [])];
}

/** The trees that one of the `superblockRoots` has root items for. */
export function* rootsListedIn(forest: Forest, { id, pointer }: TreeRoot, onDamage: OnDamage): Generator<TreeRoot> {
  if (id === TreeId.CHUNK) return;
  for (const { key, data } of new TreeReader(id, forest.blocks, pointer).items(MIN_KEY, MAX_KEY, onDamage)) {
    if (key.type !== ItemType.ROOT_ITEM) continue;
    const item = orDamage(() => decodeRootItem(data));
    if (item instanceof DamageError) {
      onDamage(new DamageError(`the ${treeName(key.objectid)} cannot be found: ${item.message}`));
      continue;
    }
    const exact = {
      address: readU64(data, RootItem.offsets.address),
      generation: readU64(data, RootItem.offsets.generation),
    };
    yield { id: key.objectid, key, pointer: rootPointer(item), exact, item };
  }
}

export function* allRoots(forest: Forest, onDamage: OnDamage): Generator<TreeRoot> {
  const first = superblockRoots(forest);
  yield* first;
  for (const root of first) yield* rootsListedIn(forest, root, onDamage);
}
