// The one recovery: mends the primary trees in memory. Reading shows the result, and a repair commits it.
import { isFileTreeId, ItemType, key, TreeId } from '../../format/key.js';
import { ChecksumItems } from '../../tree/checksum-items.js';
import { mapStripeExtents } from '../../tree/stripe-extents.js';
import { Subvolume, TOP_FOLDER } from '../read/subvolume.js';
import { fixPrimaryTrees, type RecoveryChoices } from './blocks/fix-roots.js';
import type { RecoveryContext } from './context.js';
import { findLostChecksums } from './data/aged-checksums.js';

import { fixStripeExtents } from './data/fix-stripe-extents.js';
import { placeChecksums } from './data/place-checksums.js';
import { AgedInodes } from './inodes/aged-inodes.js';
import { examineAgedNames } from './inodes/aged-names.js';
import { InodeFixer } from './inodes/fix-inodes.js';
import { fixSubvolumeLinks } from './inodes/fix-subvolumes.js';

function fixInodes(context: RecoveryContext): void {
  for (const id of context.fileTrees) {
    if (!context.forest.tree(id).get(key(TOP_FOLDER, ItemType.INODE_ITEM))) context.suspects.add(id, TOP_FOLDER);
    const suspects = context.suspects.inodesOf(id);
    if (suspects.size > 0) new InodeFixer(context, id).fix(suspects);
  }
}

/** Afterwards every block of the root, file, checksum and quota trees can be read, and each name leads to a file. */
export function recoverFiles(context: RecoveryContext, choices: RecoveryChoices = {}): void {
  fixPrimaryTrees(context, choices);
  mapStripeExtents(context.forest);
  const inodes = new AgedInodes(context, !choices.dropsChecksums);
  for (const [id, spans] of context.aged) {
    if (!isFileTreeId(id)) continue;
    const subvolume = new Subvolume(context.forest, id as number);
    inodes.examineTree(subvolume, spans);
    examineAgedNames(context, subvolume);
  }
  inodes.settleData();
  if (!choices.dropsChecksums) findLostChecksums(context);
  fixInodes(context);
  fixSubvolumeLinks(context);
  fixStripeExtents(context);
  placeChecksums(context, new ChecksumItems(context.forest.tree(TreeId.CSUM)));
}
