import { DamageError } from '../base/errors.js';
import { safeNumber } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { decodeChunk } from '../format/chunk-items.js';
import { ItemType, key, ObjectId, TreeId } from '../format/key.js';
import { type Superblock, systemChunksOf } from '../format/superblock.js';
import { Volume } from '../volume/volume.js';
import { Cursor } from './cursor.js';
import type { Forest } from './forest.js';

/** Each command starts with this, and a zoned drive has 100,000 chunks: so it reads them in place. */
export function mapChunks(forest: Forest): void {
  const cursor = new Cursor(forest.tree(TreeId.CHUNK).forOnePass());
  for (let found = cursor.seek(key(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM)); found; found = cursor.next()) {
    const { leaf, slot } = cursor;
    if (leaf.objectid(slot) !== ObjectId.FIRST_CHUNK || leaf.type(slot) !== ItemType.CHUNK_ITEM) return;
    forest.volume.chunks.set(
      decodeChunk(safeNumber(leaf.offset(slot)), leaf.bytes, leaf.dataAt(slot), leaf.dataSize(slot)),
    );
  }
}

/** A volume with only its system chunks mapped. */
export function bareVolume(superblock: Superblock, members: Volume['members'], observer: Observer): Volume {
  const volume = new Volume(superblock, members, observer);
  for (const chunk of systemChunksOf(superblock)) volume.chunks.set(chunk);
  return volume;
}

/** From the superblock alone. */
export function mapAllChunks(forest: Forest): void {
  const { chunks, superblock } = forest.volume;
  if (superblock.chunkRoot === 0) throw new DamageError('no superblock names the chunk tree');
  for (const chunk of systemChunksOf(superblock)) chunks.set(chunk);
  mapChunks(forest);
}
