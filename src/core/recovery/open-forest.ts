import { closingOnError } from '../base/closing.js';
import { BtrkitError, DamageError, orDamage } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { type Access, type ImageSource, openDevices, type RecoveryOptions } from '../device/open-devices.js';
import { requireReadable } from '../format/features.js';
import { TreeId } from '../format/key.js';
import { systemChunksOf } from '../format/superblock.js';
import { UnreadableBlockError } from '../tree/block-reader.js';
import { chunkTreePointer, Forest, rootTreePointer } from '../tree/forest.js';
import { mapAllChunks } from '../tree/map-chunks.js';
import { mapStripeExtents } from '../tree/stripe-extents.js';
import { Volume } from '../volume/volume.js';
import { recoverChunkTree } from './chunks/chunk-tree.js';
import { markDivergedDevices } from './divergence.js';
import { locateFileSystem, volumeOn } from './locate.js';
import { findNewerCommit, underNewerChunkTree } from './newer-commit.js';
import { describeMissing, missingStripeDevices, reportRecovery, requireAsOnDisk, takeRollCall } from './report.js';
import { hasBackupRoot, recoverRootTree, useBackupRoot, useRootAt } from './root-tree.js';
import { scanChunks } from './scan/scan-volume.js';

/** What a scan would find instead is only a part, so the user is asked for the device. */
function missingDeviceError(volume: Volume, loss: DamageError): BtrkitError | undefined {
  if (!(loss instanceof UnreadableBlockError) || !volume.isOnMissingDevice(loss.pointer.address)) return undefined;
  // Where all devices are there, it is the chunk that is wrong.
  if (volume.members.size >= volume.superblock.deviceCount) return undefined;
  const missing = missingStripeDevices(volume).map(describeMissing).join(', ');
  const message = `too few devices to read the file system: ${missing}`;
  return new BtrkitError('ERR_MISSING_DEVICE', message, [{ remedy: 'name-devices' }, { remedy: 'do-without-device' }]);
}

function useChunkRootAt({ blocks, volume }: Forest, address: Logical): void {
  const { owner, generation, level } = blocks.read(TreeId.CHUNK, { address });
  if (owner !== TreeId.CHUNK) throw new DamageError(`the block at ${address} is not of the chunk tree`);
  const replaced = chunkTreePointer(volume.superblock);
  if (address === replaced.address && generation === replaced.generation && level === replaced.level) return;
  volume.recovery.chunkTree = { replaced, source: 'chosen', generation, isComplete: false, guessed: [] };
  volume.superblock = {
    ...volume.superblock,
    chunkRoot: address,
    chunkRootGeneration: generation,
    chunkRootLevel: level,
  };
}

/** Reads or recovers the chunk tree, after which every address can be found. The root tree is not looked at. */
export function openChunks(volume: Volume, options: RecoveryOptions = {}): Forest {
  let forest = readChunks(volume, options);
  if (markDivergedDevices(forest)) {
    // Its blocks may have come from the other half.
    volume.chunks.clear();
    volume.recovery.chunkTree = undefined;
    forest = readChunks(volume, options);
  }
  takeRollCall(forest);
  return forest;
}

function readChunks(volume: Volume, { chunkRoot, scan, mayScan }: RecoveryOptions): Forest {
  const forest = new Forest(volume);
  if (chunkRoot !== undefined) {
    for (const chunk of systemChunksOf(volume.superblock)) volume.chunks.set(chunk);
    useChunkRootAt(forest, chunkRoot);
  }
  const loss = orDamage(() => mapAllChunks(forest));
  if (!loss) return forest;
  const refusal = missingDeviceError(volume, loss);
  if (chunkRoot !== undefined || (refusal && !scan && !mayScan)) throw refusal ?? loss;
  const failure = orDamage(() => recoverChunkTree(forest, loss));
  if (refusal && !scan && !volume.recovery.chunkTree?.isComplete) throw refusal;
  if (failure) throw failure;
  return forest;
}

/** A root that is newer than the superblock has newer chunks too. */
function withChunksOfChosenRoot(forest: Forest, { root, chunkRoot }: RecoveryOptions): Forest {
  if (root === undefined || chunkRoot !== undefined) return forest;
  const { volume, blocks } = forest;
  const block = orDamage(() => blocks.read(TreeId.ROOT, { address: root }));
  const generation = block instanceof DamageError ? Infinity : block.generation;
  const newer = generation > volume.superblock.generation ? underNewerChunkTree(volume, generation) : undefined;
  if (!newer) return forest;
  volume.chunks.clear();
  return readChunks(volume, { chunkRoot: newer.superblock.chunkRoot });
}

/** What is wrong with the top block of the root tree, after the user's choice of one. */
function chooseRootTree(forest: Forest, { root, backup, scan }: RecoveryOptions): DamageError | undefined {
  const { volume, blocks } = forest;
  if (root !== undefined) return void useRootAt(forest, root);
  if (backup) return void useBackupRoot(forest);
  if (volume.superblock.root === 0) return new DamageError('no superblock names the root tree');
  const read = (): DamageError | undefined =>
    orDamage(() => void blocks.read(TreeId.ROOT, rootTreePointer(volume.superblock)));
  const loss = read();
  const refusal = loss && !scan && missingDeviceError(volume, loss);
  if (refusal) throw refusal;
  const isChunkTreeTrusted = !volume.recovery.chunkTree && !volume.metadump && volume.recovery.missing.length === 0;
  if (!loss || !isChunkTreeTrusted || hasBackupRoot(forest) || scanChunks(volume).newestOf(TreeId.FS) > 0) return loss;
  // Where no tree can be found at all, the chunk that holds them may be what is wrong.
  if (orDamage(() => recoverChunkTree(forest, new DamageError('the chunk tree does not lead to the root tree'))))
    throw loss;
  return read();
}

/** The last commit, with its chunks mapped. If its root tree cannot be read, `loss` says why. */
export function openCommit(
  volume: Volume,
  { recovery = {}, anyFeatures }: Pick<ImageSource, 'recovery' | 'anyFeatures'>,
): { forest: Forest; loss: DamageError | undefined } {
  if (!anyFeatures) requireReadable(volume.superblock.incompat);
  const forest = withChunksOfChosenRoot(openChunks(volume, recovery), recovery);
  const loss = chooseRootTree(forest, recovery);
  mapStripeExtents(forest);
  return { forest, loss };
}

/** For a recovery: the same forest, or one of a newer commit that the superblock does not know. It scans. */
export function atLatestCommit(
  forest: Forest,
  { root, backup, scan }: RecoveryOptions,
  hasLoss: () => boolean,
): Forest {
  const { members, observer, superblock, recovery } = forest.volume;
  const newer = root === undefined && !backup ? findNewerCommit(forest.volume, hasLoss) : undefined;
  if (!newer) return forest;
  const volume = new Volume(newer, members, observer);
  volume.recovery.superblocks.push(...recovery.superblocks);
  volume.recovery.truncated.push(...recovery.truncated);
  volume.recovery.rootTree = { replaced: rootTreePointer(superblock), source: 'newer', generation: newer.generation };
  return openChunks(volume, { scan, mayScan: true });
}

/** What is on disk. In the place of a lost root tree it takes another, and `volume.recovery` says so. */
export function openForest(volume: Volume, source: Pick<ImageSource, 'recovery' | 'anyFeatures'> = {}): Forest {
  const { forest, loss } = openCommit(volume, source);
  if (loss) recoverRootTree(forest, loss);
  reportRecovery(volume, (message) =>
    source.recovery?.forRepair ? volume.observer.warn(message) : volume.reportDamage(message),
  );
  return forest;
}

/** Assembles the volume for `use`, and closes its devices if that throws. */
export function withVolume<T>(source: ImageSource, access: Access, observer: Observer, use: (volume: Volume) => T): T {
  const located = locateFileSystem(source, observer, { writes: access !== 'read' });
  const devices = openDevices(located, access, observer);
  return closingOnError(devices, () => use(volumeOn(devices, observer, located.recovery)));
}

/** The file system as it is on disk, without its log. Close its volume when done. */
export function openImage(source: ImageSource, access: Access, observer: Observer): Forest {
  return withVolume(source, access, observer, (volume) => {
    const forest = openForest(volume, source);
    if (access !== 'read' && !source.recovery?.forRepair) requireAsOnDisk(volume, source.recovery);
    return forest;
  });
}
