// The states of a file system on which no commit may build.
import { BtrkitError, orDamage, orError, UnwritableError } from '../base/errors.js';
import { hasFlag } from '../base/numbers.js';
import { flagNames, requireWritable } from '../format/features.js';
import { ItemType, key, TreeId } from '../format/key.js';
import { DevReplaceItem, REPLACE_STATES } from '../format/operation-items.js';
import { type Superblock, SuperFlag } from '../format/superblock.js';
import { requireUndiverged } from '../recovery/divergence.js';
import { missingStripeDevices } from '../recovery/report.js';
import type { Forest } from '../tree/forest.js';
import { StripeExtents } from '../tree/stripe-extents.js';

const UNFINISHED_CHANGES = [
  SuperFlag.CHANGING_FSID,
  SuperFlag.CHANGING_FSID_V2,
  SuperFlag.CHANGING_BG_TREE,
  SuperFlag.CHANGING_DATA_CSUM,
  SuperFlag.CHANGING_META_CSUM,
];

function requireWritableSuperblock({ compatRo, flags }: Superblock): void {
  requireWritable(compatRo);
  if (hasFlag(flags, SuperFlag.SEEDING))
    throw new BtrkitError('EROFS', 'this is a seed device, which is never written');
  if (UNFINISHED_CHANGES.some((flag) => hasFlag(flags, flag)))
    throw new UnwritableError('EROFS', 'a change by btrfstune was cut off', 'Run btrfstune again.');
  const unknown = flagNames(flags, SuperFlag).filter((name) => !(name in SuperFlag));
  if (unknown.length > 0) {
    const reason = `the superblock's flags have ${unknown.join(', ')}`;
    throw new UnwritableError('ERR_UNSUPPORTED', reason, 'Let the program that set it finish its work.');
  }
}

/** Linux goes on copying from where it stopped, so the new device would never get what is written before that place. */
function requireNoReplacement(forest: Forest): void {
  const data = orDamage(() => forest.lastCommit().findTree(TreeId.DEV)?.get(key(0, ItemType.DEV_REPLACE)));
  if (!Buffer.isBuffer(data) || data.length !== DevReplaceItem.size) return;
  const { state, sourceDevid } = DevReplaceItem.decode(data);
  if (REPLACE_STATES[state] !== 'started' && REPLACE_STATES[state] !== 'suspended') return;
  throw new UnwritableError(
    'EBUSY',
    `the replacement of device ${sourceDevid} is unfinished`,
    'Mount the file system with Linux, and let that finish or run `btrfs replace cancel`.',
  );
}

/** No Linux reads both forms of the item, so the two must not be mixed. */
function requirePresentStripeForm(forest: Forest): void {
  if (orDamage(() => StripeExtents.of(forest.lastCommit())?.isLegacy) !== true) return;
  const message = 'cannot write, since the raid stripe tree has the form of Linux 6.7 to 6.10, with an encoding field';
  throw new BtrkitError('ERR_UNSUPPORTED', message, 'Copy the files to a new file system.');
}

export function requireWritableForest(forest: Forest): void {
  const { superblock, members, recovery } = forest.volume;
  requireWritableSuperblock(superblock);
  requireUndiverged(forest.volume);
  requireNoReplacement(forest);
  requirePresentStripeForm(forest);
  // A rebuilt chunk tree may have no item for a missing device that its chunks name.
  const named = recovery.chunkTree ? missingStripeDevices(forest.volume) : [];
  for (const { devid, uuid } of [...forest.devItems().values(), ...named]) {
    if (members.has(devid)) continue;
    const reason = `device ${devid} (UUID ${uuid}) is missing`;
    throw new UnwritableError('EROFS', reason, { remedy: 'name-device' }, ' while');
  }
}

/** Why no commit can build on it, if none can. */
export function obstacleToCommit(forest: Forest): BtrkitError | undefined {
  return orError(() => void requireWritableForest(forest));
}
