import { BtrkitError, DamageError, orDamage } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { type Access, type ImageSource, openDevices, type RecoveryOptions } from '../device/open-devices.js';
import { requireReadable } from '../format/features.js';
import { TreeId } from '../format/key.js';
import { systemChunksOf } from '../format/superblock.js';
import { UnreadableBlockError } from '../tree/block-reader.js';
import { chunkTreePointer, Forest, rootTreePointer } from '../tree/forest.js';
import { mapChunks } from '../tree/map-chunks.js';
import { mapStripeExtents } from '../tree/stripe-extents.js';
import { assembleVolume } from '../volume/assemble.js';
import type { Volume } from '../volume/volume.js';
import { recoverChunkTree } from './chunk-tree.js';
import { markDivergedDevices } from './divergence.js';
import { underNewerChunkTree } from './newer-commit.js';
import { describeMissing, missingStripeDevices, reportRecovery, requireAsOnDisk, takeRollCall } from './report.js';
import { recoverRootTree, useBackupRoot, useRootAt } from './root-tree.js';

/** What a scan would find instead is only older, so the user is asked for the device. */
function refuseIfOnMissingDevice(volume: Volume, loss: DamageError): void {
  if (!(loss instanceof UnreadableBlockError) || !volume.isOnMissingDevice(loss.pointer.address)) return;
  const missing = missingStripeDevices(volume).map(describeMissing).join(', ');
  const message = `too few devices to read the file system: ${missing}`;
  throw new BtrkitError('ERR_MISSING_DEVICE', message, { remedy: 'name-devices' });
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

function readChunks(volume: Volume, { chunkRoot }: RecoveryOptions): Forest {
  const forest = new Forest(volume);
  const loss = orDamage(() => {
    for (const chunk of systemChunksOf(volume.superblock)) volume.chunks.set(chunk);
    if (chunkRoot !== undefined) useChunkRootAt(forest, chunkRoot);
    mapChunks(forest);
  });
  if (loss) {
    refuseIfOnMissingDevice(volume, loss);
    if (chunkRoot !== undefined) throw loss;
    recoverChunkTree(forest, chunkTreePointer(volume.superblock), loss);
  }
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

function findRootTree(forest: Forest, { root, backup }: RecoveryOptions): void {
  if (root !== undefined) return useRootAt(forest, root);
  if (backup) return useBackupRoot(forest);
  const loss = orDamage(() => forest.blocks.read(TreeId.ROOT, rootTreePointer(forest.volume.superblock)));
  if (!(loss instanceof DamageError)) return;
  refuseIfOnMissingDevice(forest.volume, loss);
  recoverRootTree(forest, loss);
}

/** Where no root tree can be found at all, the chunk that holds them may be what is wrong. */
function findRootTreeOrChunks(forest: Forest, options: RecoveryOptions): void {
  const { volume } = forest;
  try {
    findRootTree(forest, options);
  } catch (error) {
    const isChosen = (options.root ?? options.chunkRoot) !== undefined || options.backup;
    const isDoubtful =
      error instanceof DamageError || (error instanceof BtrkitError && volume.recovery.missing.length === 0);
    if (!isDoubtful || isChosen || volume.recovery.chunkTree || volume.metadump) throw error;
    const loss = new DamageError('the chunk tree does not lead to the root tree');
    if (orDamage(() => recoverChunkTree(forest, chunkTreePointer(volume.superblock), loss))) throw error;
    findRootTree(forest, options);
  }
}

/** Where the chunk tree or the root tree is lost, it finds the best that is left. `volume.recovery` says so. */
export function openForest(volume: Volume, source: Pick<ImageSource, 'recovery' | 'anyFeatures'> = {}): Forest {
  const { recovery: options = {}, anyFeatures } = source;
  const reportLoss = (message: string): void =>
    options.forRepair ? volume.observer.warn(message) : volume.reportDamage(message);
  if (!anyFeatures) requireReadable(volume.superblock.incompat);
  const forest = withChunksOfChosenRoot(openChunks(volume, options), options);
  findRootTreeOrChunks(forest, options);
  mapStripeExtents(forest);
  reportRecovery(volume, reportLoss);
  return forest;
}

/** Assembles the volume for `use`, and closes its devices if that throws. */
export function withVolume<T>(source: ImageSource, access: Access, observer: Observer, use: (volume: Volume) => T): T {
  const devices = openDevices(source, access, observer);
  try {
    return use(assembleVolume(devices, observer, source.recovery?.superblock));
  } catch (error) {
    for (const device of devices) device.close();
    throw error;
  }
}

/** The file system as it is on disk, without its log. Close its volume when done. */
export function openImage(source: ImageSource, access: Access, observer: Observer): Forest {
  return withVolume(source, access, observer, (volume) => {
    const forest = openForest(volume, source);
    if (access !== 'read' && !source.recovery?.forRepair) requireAsOnDisk(volume, source.recovery);
    return forest;
  });
}
