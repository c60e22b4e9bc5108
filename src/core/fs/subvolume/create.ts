import type { ByteString } from '../../base/byte-string.js';
import { NULL_UUID } from '../../base/environment.js';
import { invariant } from '../../base/errors.js';
import { InodeFlag } from '../../format/inode-items.js';
import { ItemType, key } from '../../format/key.js';
import { inheritQuotaLimit } from '../../refs/quota-groups.js';
import { changeContent } from '../write/items/change-inode.js';
import { codecOf, COMPRESSION_PROPERTY } from '../write/data/compression-property.js';
import type { EditContext } from '../write/edit-context.js';
import type { FileNode } from '../read/file-system.js';
import { putXattr } from '../write/items/names.js';
import { type Dentry, requireCreatable } from '../write/dentry.js';
import {
  createEmptySubvolume,
  linkSubvolume,
  newRootItem,
  type NewSubvolume,
  nextSubvolumeId,
  registerSubvolume,
  requireSubvolume,
} from './roots.js';
import { TOP_FOLDER } from '../read/subvolume.js';

function identityAt({ environment }: EditContext, { folder }: Dentry, readOnly = false): NewSubvolume {
  return { uuid: environment.newUuid(), time: environment.now(), parent: folder.subvolume.id, readOnly };
}

export function giveName(context: EditContext, { folder, name }: Dentry, id: number): void {
  linkSubvolume(folder.subvolume, id, { parent: folder.inode, index: context.nextIndex(folder), name });
  changeContent(context, folder);
}

/** Returns its id. As in Linux, it inherits only the compression property, and that from the subvolume around it. */
export function createSubvolume(context: EditContext, dentry: Dentry): number {
  requireCreatable(context, dentry);
  const id = nextSubvolumeId(context.forest);
  const codec = codecOf({ subvolume: dentry.folder.subvolume, inode: TOP_FOLDER });
  const folder = { flags: codec ? InodeFlag.COMPRESS : 0 };
  const subvolume = createEmptySubvolume(context.forest, id, identityAt(context, dentry), folder);
  if (codec) putXattr(subvolume, TOP_FOLDER, COMPRESSION_PROPERTY, Buffer.from(codec.name));
  giveName(context, dentry, id);
  return id;
}

/** Returns its id. It holds all edits so far, committed or not, but no nested subvolumes. */
export function snapshotSubvolume(
  context: EditContext,
  source: FileNode,
  sourcePath: ByteString,
  dentry: Dentry,
  { readOnly = false } = {},
): number {
  const sourceId = requireSubvolume(source, sourcePath);
  requireCreatable(context, dentry);
  const { forest, transaction } = context;
  const { generation: lastSnapshot } = forest;
  const id = nextSubvolumeId(forest);
  transaction.shareTree(source.subvolume.tree, id);
  const origin = forest.findRoot(sourceId);
  invariant(origin, 'a tree has a root item');
  // Linux changes blocks and NOCOW data in place if they are newer than this.
  forest.putRoot({ key: origin.key, item: { ...origin.item, lastSnapshot } });

  const { uuid, bytesUsed, ctransid, ctime, receivedUuid, stransid, rtransid, stime, rtime } = origin.item;
  // What was received is a base for further receives only for as long as it cannot change.
  const reception = readOnly && receivedUuid !== NULL_UUID ? { receivedUuid, stransid, rtransid, stime, rtime } : {};
  const identity = identityAt(context, dentry, readOnly);
  const inherited = { parentUuid: uuid, lastSnapshot, bytesUsed, ctransid, ctime, ...reception };
  const item = { ...newRootItem(forest, identity), ...inherited };
  registerSubvolume(forest, { key: key(id, ItemType.ROOT_ITEM, lastSnapshot), item }, identity.parent);
  inheritQuotaLimit(forest, sourceId, id);
  // The copied root must hold its references before the source lets go of any block.
  transaction.settle();
  giveName(context, dentry, id);
  return id;
}
