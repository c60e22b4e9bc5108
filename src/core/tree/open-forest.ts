import { safeNumber } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { type Access, type ImageSource, openDevices } from '../device/open-devices.js';
import { decodeChunk } from '../format/chunk-items.js';
import { requireReadable } from '../format/features.js';
import { ItemType, ObjectId, TreeId } from '../format/key.js';
import { systemChunksOf } from '../format/superblock.js';
import { assembleVolume } from '../volume/assemble.js';
import type { Volume } from '../volume/volume.js';
import { Forest } from './forest.js';

/** Reads the chunk tree, after which every address can be found. */
export function openForest(volume: Volume): Forest {
  requireReadable(volume.superblock.incompat);
  for (const chunk of systemChunksOf(volume.superblock)) volume.chunks.set(chunk);
  const forest = new Forest(volume);
  for (const { key, data } of forest.tree(TreeId.CHUNK).itemsOfType(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM)) {
    volume.chunks.set(decodeChunk(safeNumber(key.offset), data));
  }
  return forest;
}

/** The file system as it is on disk, without its log. Close its volume when done. */
export function openImage(source: ImageSource, access: Access, observer: Observer): Forest {
  const devices = openDevices(source, access, observer);
  try {
    return openForest(assembleVolume(devices, observer));
  } catch (error) {
    for (const device of devices) device.close();
    throw error;
  }
}
