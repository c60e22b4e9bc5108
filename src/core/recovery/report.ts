// Tells the user what was worked around, and keeps ordinary commands from writing on top of it.
import { NULL_UUID } from '../base/environment.js';
import { BtrkitError, DamageError, orDamage, REPAIR_HINT, UsageError } from '../base/errors.js';
import { plural } from '../base/sizes.js';
import type { RecoveryOptions } from '../device/open-devices.js';
import type { MissingDevice, RootRecovery, TruncatedDevice } from '../volume/recovery.js';
import type { Volume } from '../volume/volume.js';
import type { Forest } from '../tree/forest.js';
import { describeDivergence, halvesOf, requireUndiverged } from './divergence.js';

const ORIGINS: Record<RootRecovery['source'], string> = {
  chosen: 'the chosen root',
  backup: 'a backup root',
  newer: 'a commit that the superblock does not know',
  scan: 'a root that a scan found',
  rebuilt: 'the newest root that a scan found of each tree',
};

export function describeMissing({ devid, uuid }: MissingDevice): string {
  return `device ${devid} (UUID ${uuid === NULL_UUID ? 'unknown' : uuid}) is missing`;
}

function describeTruncation({ members }: Volume, { devid, size, expectedSize }: TruncatedDevice): string {
  return `${members.get(devid)?.device.name} is truncated: it has ${size} of its ${expectedSize} bytes`;
}

function describeRootTree({ fault, source, generation, replaced }: RootRecovery): string {
  const shown = `showing generation ${generation} from ${ORIGINS[source]}; ${source === 'newer' ? 'that names' : 'the last commit is'} ${replaced.generation}`;
  return fault ? `${fault}; ${shown}` : shown;
}

/** As far as the chunks that are mapped tell. */
export function missingStripeDevices({ chunks, members }: Volume): MissingDevice[] {
  const stripes = [...chunks].flatMap((chunk) => chunk.stripes).filter(({ devid }) => !members.has(devid));
  return [...new Map(stripes.map(({ devid, deviceUuid }) => [devid, { devid, uuid: deviceUuid }])).values()];
}

/** Holds the devices that were given against the chunk tree's. */
export function takeRollCall(forest: Forest): void {
  const { members, recovery, metadump, superblock } = forest.volume;
  const items = orDamage(() => forest.devItems());
  if (items instanceof DamageError || metadump) return;
  for (const [devid, { device, superblock: own, isSeed, isStale }] of members) {
    // Device 0 is the target of a replacement that is under way.
    if ((isSeed || isStale) && devid !== 0 && items.get(devid)?.uuid !== own.device.uuid) {
      const message = `${device.name} is not, or no longer, a device of the file system ${superblock.fsid}`;
      throw new BtrkitError('ERR_WRONG_DEVICE', message, 'Leave it out.');
    }
  }
  for (const { devid, uuid } of items.values()) if (!members.has(devid)) recovery.missing.push({ devid, uuid });
}

/** `reportLoss` is for what may cost the user files. */
export function reportRecovery(volume: Volume, reportLoss: (message: string) => void): void {
  const { recovery, observer, metadump } = volume;
  const { chunkTree, rootTree } = recovery;
  if (metadump) observer.warn(`${metadump.name} is a metadata dump, without the contents of files and symlinks`);
  for (const device of recovery.truncated) reportLoss(describeTruncation(volume, device));
  if (recovery.diverged.length > 0)
    reportLoss(
      `${describeDivergence(volume)}; this shows ${halvesOf(volume)[0].join(' and ')}, so name only the other to see that`,
    );
  for (const device of recovery.missing) observer.warn(describeMissing(device));
  if (chunkTree?.fault) {
    const start = `${chunkTree.fault}; the chunks were worked out`;
    if (chunkTree.isComplete) observer.warn(`${start} from the device tree of generation ${chunkTree.generation}`);
    else reportLoss(`${start} from what is left of older trees, and some may be missing`);
    if (chunkTree.guessed.length > 0)
      reportLoss(
        `the order of the stripes is a guess in ${plural(chunkTree.guessed.length, 'chunk')}, so files without checksums may be wrong`,
      );
  }
  if (rootTree?.fault) reportLoss(describeRootTree(rootTree));
  else if (rootTree) observer.warn(describeRootTree(rootTree));
}

/** A commit must build on the last one, and on all of its devices' bytes. */
export function requireAsOnDisk(volume: Volume, { superblock: copy }: RecoveryOptions = {}): void {
  const { truncated, chunkTree, rootTree } = volume.recovery;
  requireUndiverged(volume);
  if (truncated.length > 0) {
    const hint = `Get a whole copy. If its end was unused, \`truncate -s ${truncated[0].expectedSize}\` gives it back.`;
    throw new DamageError(`cannot write, since ${describeTruncation(volume, truncated[0])}`, hint);
  }
  const fault = chunkTree?.fault ?? rootTree?.fault;
  if (fault) throw new DamageError(`cannot write, since ${fault}`, REPAIR_HINT);
  if (chunkTree || rootTree || copy)
    throw new UsageError('only a repair writes on top of a root or superblock that was chosen', REPAIR_HINT);
}
