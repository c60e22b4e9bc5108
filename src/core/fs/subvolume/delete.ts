import { display } from '../../base/byte-string.js';
import { BtrkitError, DamageError, REPAIR_HINT, unixError } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import { ItemType, key, TreeId } from '../../format/key.js';
import { decodeRootRef } from '../../format/root-items.js';
import { Leaves } from '../../alloc/reserve.js';
import type { Forest } from '../../tree/forest.js';
import { changeContent } from '../write/items/change-inode.js';
import type { EditContext } from '../write/edit-context.js';
import { removeEntry } from '../write/items/names.js';
import { type Dentry, requireRemovable } from '../write/dentry.js';
import { changeUuidEntries, defaultSubvolumeId, removeRootRefs, requireSubvolume } from './roots.js';

/** By id, the parent of a subvolume and of each that is nested in it, however deep. */
function withNested(forest: Forest, id: number, parentId: number): Map<number, number> {
  const parents = new Map([[id, parentId]]);
  for (const parent of parents.keys()) {
    for (const item of forest.tree(TreeId.ROOT).itemsOfType(parent, ItemType.ROOT_REF)) {
      const child = safeNumber(item.key.offset);
      if (child === parentId || child === TreeId.FS || parents.has(child))
        throw new DamageError(`subvolume ${child} has more than one place`, REPAIR_HINT);
      parents.set(child, parent);
    }
  }
  return parents;
}

/** At the next mount, Linux would merge the balance's copy of the tree into whichever subvolume has the id by then. */
function requireNoBalanceIn(forest: Forest, id: number, subject: string): void {
  if (!forest.tree(TreeId.ROOT).get(key(TreeId.RELOC, ItemType.ROOT_ITEM, id))) return;
  const message = `${subject}: a balance is unfinished in subvolume ${id}`;
  throw new BtrkitError('EBUSY', message, 'Mount the file system with Linux and let that finish.');
}

/** Frees at once all that only this subvolume holds. It may be read-only. With `recursive`, nested ones go too. */
export function deleteSubvolume(context: EditContext, dentry: Dentry, { recursive = false } = {}): void {
  const { forest, transaction } = context;
  const { folder, name } = dentry;
  const subject = display(dentry.path);
  const id = requireSubvolume(requireRemovable(context, dentry), dentry.path);
  const doomed = withNested(forest, id, folder.subvolume.id);
  if (doomed.size > 1 && !recursive) throw unixError('ENOTEMPTY', subject, { remedy: 'delete-nested' });
  if (doomed.has(defaultSubvolumeId(forest)))
    throw unixError('EPERM', subject, ['The default subvolume would go.', { remedy: 'change-default' }]);
  if (doomed.has(context.fs.topId)) throw new BtrkitError('EBUSY', `${subject}: paths start in this subvolume`);
  for (const child of doomed.keys()) requireNoBalanceIn(forest, child, subject);
  const ref = forest.tree(TreeId.ROOT).get(key(folder.subvolume.id, ItemType.ROOT_REF, id));
  if (!ref) throw new DamageError(`${subject}: its name is incomplete`, REPAIR_HINT);

  removeEntry(folder.subvolume, { parent: folder.inode, index: decodeRootRef(ref).index, name });
  context.removing(() => changeContent(context, folder), Leaves.NOTHING);
  for (const [child, parent] of doomed) {
    transaction.dropTree(forest.tree(child));
    removeRootRefs(forest, parent, child);
    const root = forest.findRoot(child);
    if (!root) continue;
    changeUuidEntries(forest, root.item, (ids) => ids.filter((other) => other !== child));
    forest.tree(TreeId.ROOT).delete(root.key);
  }
}
