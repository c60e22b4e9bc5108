// Finds a root tree in the place of one that is lost or not wanted.
import { DamageError, orDamage } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import type { Remedy } from '../base/remedy.js';
import { TreeId } from '../format/key.js';
import type { Forest } from '../tree/forest.js';
import type { RootRecovery } from '../volume/recovery.js';
import type { Volume } from '../volume/volume.js';
import { rebuildRootTree } from './rebuild-root-tree.js';
import { bestCandidate, recordedRoots, type RootCandidate, scannedRoots } from './root-candidates.js';

const HINT: Remedy = { remedy: 'list', what: 'roots' };

/** A log belongs to the commit before it, so it is left out. */
function adopt(
  volume: Volume,
  root: Omit<RootCandidate, 'source'>,
  source: RootRecovery['source'],
  fault?: string,
): RootRecovery {
  const { superblock } = volume;
  const [replaced] = recordedRoots(superblock);
  const { address, generation, level } = root;
  const isLogKept = address === superblock.root && generation === superblock.generation && source !== 'rebuilt';
  const log = isLogKept ? {} : { logRoot: 0, logRootLevel: 0 };
  volume.superblock = { ...superblock, ...log, root: address, generation, rootLevel: level };
  return (volume.recovery.rootTree = { replaced, fault, source, generation });
}

export function useRootAt({ blocks, volume }: Forest, address: Logical): void {
  const block = orDamage(() => blocks.read(TreeId.ROOT, { address }));
  if (block instanceof DamageError) throw new DamageError(block.message, HINT);
  if (block.owner !== TreeId.ROOT) throw new DamageError(`the block at ${address} is not of the root tree`, HINT);
  if (address !== volume.superblock.root || block.generation !== volume.superblock.generation)
    adopt(volume, block, 'chosen');
}

/** The newest backup slot names the superblock's own root, so that counts too. */
export function useBackupRoot({ blocks, volume }: Forest): void {
  const best = bestCandidate(blocks, recordedRoots(volume.superblock));
  if (!best) throw new DamageError('none of the backup roots can be read', HINT);
  if (best.source === 'backup') adopt(volume, best, 'backup');
}

export function hasBackupRoot({ blocks, volume }: Forest): boolean {
  return bestCandidate(blocks, recordedRoots(volume.superblock)) !== undefined;
}

/** Takes the newest backup root, else the newest that a scan finds, else builds one. Throws `loss` if all that fails. */
export function recoverRootTree(forest: Forest, loss: DamageError): RootRecovery {
  const { blocks, volume } = forest;
  const [own, ...backups] = recordedRoots(volume.superblock);
  // A later generation was never committed.
  const committed = (candidates: RootCandidate[]): RootCandidate[] =>
    candidates.filter(({ generation }) => generation <= own.generation);
  // If only the pointer is wrong, the block is still the newest root.
  const found = orDamage(() => blocks.read(TreeId.ROOT, { address: own.address, generation: own.generation }));
  const relevelled = found instanceof DamageError ? [] : [{ ...own, level: found.level }];
  const best =
    bestCandidate(blocks, committed([...relevelled, ...backups])) ??
    bestCandidate(blocks, committed(scannedRoots(blocks)));
  if (best) return adopt(volume, best, best.source === 'backup' ? 'backup' : 'scan', loss.message);
  if (!rebuildRootTree(forest)) throw new DamageError(loss.message, 'Neither a backup root nor a scan can replace it.');
  return adopt(volume, own, 'rebuilt', loss.message);
}
