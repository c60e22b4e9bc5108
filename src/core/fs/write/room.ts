import { usedBytes } from '../../alloc/block-groups.js';
import { chunkKey, chunkTypeFor, isOnWritableDevices, roomOnDevices, totalRoom } from '../../alloc/chunks.js';
import { display } from '../../base/byte-string.js';
import { unixError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { formatSize } from '../../base/sizes.js';
import { GroupFlag, profileOf } from '../../format/chunk-items.js';
import type { Compression } from '../../format/codecs/compression.js';
import { TreeId } from '../../format/key.js';
import type { Forest } from '../../tree/forest.js';
import { ownCompression } from './data/compression-property.js';
import type { Dentry } from './dentry.js';
import type { EditContext } from './edit-context.js';

/** For less than this, trying is cheaper than a look at each block group. */
const WORTH_A_LOOK = MIB;

/** Refuses, before anything is written, data that cannot fit however it is laid out. Less may still fail. */
export function requireRoomForData(forest: Forest, bytes: number, subject: string): void {
  if (bytes < WORTH_A_LOOK) return;
  const committed = forest.lastCommit();
  const { volume } = forest;
  const chunks = [...volume.chunks].filter(
    (chunk) => chunk.type & GroupFlag.DATA && isOnWritableDevices(volume, chunk),
  );
  const unallocated = totalRoom(roomOnDevices(volume, forest.devItems().values()).flatMap(({ gaps }) => gaps));
  let room = unallocated / profileOf(chunkTypeFor(volume, GroupFlag.DATA)).copies;
  for (const chunk of chunks) {
    if (room >= bytes) return;
    const isNew = !committed.tree(TreeId.CHUNK).get(chunkKey(chunk));
    room += chunk.length - (isNew ? 0 : usedBytes(committed, chunk));
  }
  if (room >= bytes) return;
  const hint = `It needs ${formatSize(bytes)}, and at most ${formatSize(Math.floor(room))} is free.`;
  throw unixError('ENOSPC', subject, [hint, { remedy: 'grow' }]);
}

/** The same before a file is made or opened at `place`. What may be compressed is not refused. */
export function expectData(
  { forest }: EditContext,
  dentry: Dentry,
  bytes: number,
  options: { readonly compression?: Compression | false },
): void {
  const node = dentry.node ?? dentry.folder;
  if (!(options.compression ?? ownCompression(node, node.item.flags)))
    requireRoomForData(forest, bytes, display(dentry.path));
}
