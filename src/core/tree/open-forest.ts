import { BtrkitError, DamageError, orDamage } from '../base/errors.js';
import { type Logical, safeNumber } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { type Access, type ImageSource, openDevices, type RecoveryOptions } from '../device/open-devices.js';
import { decodeChunk } from '../format/chunk-items.js';
import { requireReadable } from '../format/features.js';
import { ItemType, ObjectId, TreeId } from '../format/key.js';
import { systemChunksOf } from '../format/superblock.js';
import type { BlockPointer } from '../format/tree-block.js';
import { assembleVolume } from '../volume/assemble.js';
import type { Volume } from '../volume/volume.js';
import { UnreadableBlockError } from './block-reader.js';
import { Forest } from './forest.js';
import { recoverChunkTree } from './recovery/chunk-tree.js';
import {
  describeMissing,
  missingStripeDevices,
  reportRecovery,
  requireAsOnDisk,
  takeRollCall,
} from './recovery/report.js';
import { recordedRoots } from './recovery/root-candidates.js';
import { recoverRootTree, useBackupRoot, useRootAt } from './recovery/root-tree.js';

function chunkRootOf({ superblock }: Volume): BlockPointer {
  return {
    address: superblock.chunkRoot,
    generation: superblock.chunkRootGeneration,
    level: superblock.chunkRootLevel,
  };
}

/** What a scan would find instead is only older, so the user is asked for the device. */
function refuseIfOnMissingDevice(volume: Volume, loss: DamageError): void {
  if (!(loss instanceof UnreadableBlockError) || !volume.isOnMissingDevice(loss.pointer.address)) return;
  const missing = missingStripeDevices(volume).map(describeMissing).join(', ');
  const message = `too few devices to read the file system: ${missing}`;
  throw new BtrkitError('ERR_MISSING_DEVICE', message, 'Name each further device with --device.');
}

function useChunkRootAt({ blocks, volume }: Forest, address: Logical): void {
  const { owner, generation, level } = blocks.read(TreeId.CHUNK, { address });
  if (owner !== TreeId.CHUNK) throw new DamageError(`the block at ${address} is not of the chunk tree`);
  const replaced = chunkRootOf(volume);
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
export function openChunks(volume: Volume, { chunkRoot }: RecoveryOptions = {}): Forest {
  const forest = new Forest(volume);
  const loss = orDamage(() => {
    for (const chunk of systemChunksOf(volume.superblock)) volume.chunks.set(chunk);
    if (chunkRoot !== undefined) useChunkRootAt(forest, chunkRoot);
    for (const { key, data } of forest.tree(TreeId.CHUNK).itemsOfType(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM))
      volume.chunks.set(decodeChunk(safeNumber(key.offset), data));
  });
  if (loss) {
    refuseIfOnMissingDevice(volume, loss);
    if (chunkRoot !== undefined) throw loss;
    recoverChunkTree(forest, chunkRootOf(volume), loss);
  }
  takeRollCall(forest);
  return forest;
}

function findRootTree(forest: Forest, { root, backup }: RecoveryOptions): void {
  if (root !== undefined) return useRootAt(forest, root);
  if (backup) return useBackupRoot(forest);
  const loss = orDamage(() => forest.blocks.read(TreeId.ROOT, recordedRoots(forest.volume.superblock)[0]));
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
    if (orDamage(() => recoverChunkTree(forest, chunkRootOf(volume), loss))) throw error;
    findRootTree(forest, options);
  }
}

/** Where the chunk tree or the root tree is lost, it finds the best that is left. `volume.recovery` says so. */
export function openForest(volume: Volume, source: Pick<ImageSource, 'recovery' | 'anyFeatures'> = {}): Forest {
  const { recovery: options = {}, anyFeatures } = source;
  const reportLoss = (message: string): void =>
    options.forRepair ? volume.observer.warn(message) : volume.reportDamage(message);
  if (!anyFeatures) requireReadable(volume.superblock.incompat);
  const forest = openChunks(volume, options);
  findRootTreeOrChunks(forest, options);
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
