// Whether a file reads worse after a repair than before it.

import { isDeepStrictEqual } from 'node:util';
import { DamageError, orDamage } from '../../../base/errors.js';
import { RangeSet } from '../../../base/ranges.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { TreeId } from '../../../format/key.js';
import type { Item } from '../../../format/tree-block.js';
import { storedExtents } from '../../../fs/read/extent-map.js';
import type { FileReader } from '../../../fs/read/file-reader.js';
import type { FileNode, FileSystem } from '../../../fs/read/file-system.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import type { Forest } from '../../../tree/forest.js';

export interface Twins {
  readonly before: FileSystem;
  readonly after: FileSystem;
  /** The addresses that may read otherwise. Files that keep their extents and have none of these need not be read. */
  readonly changedData: RangeSet;
}

const ignore = (): void => {};

/** The chunks that have moved, and the data with new checksums. */
export function changedDataOf(before: Forest, after: Forest): RangeSet {
  const changed = new RangeSet();
  for (const chunk of before.volume.chunks)
    if (!isDeepStrictEqual(chunk, after.volume.chunks.find(chunk.start)))
      changed.add(chunk.start, chunk.start + chunk.length);
  const { sectorSize, checksum } = after.volume;
  const compare = ({ key, data }: Item): void => {
    const start = Number(key.offset);
    const end = start + (data.length / checksum.size) * sectorSize;
    const runs = orDamage(() => [...new ChecksumItems(before.tree(TreeId.CSUM)).runs(start, end)]);
    if (runs instanceof DamageError || !Buffer.concat(runs.map(({ sums }) => sums)).equals(data))
      changed.add(start, end);
  };
  orDamage(() => {
    for (const item of after.tree(TreeId.CSUM).items(undefined, undefined, ignore)) compare(item);
  });
  return changed;
}

function hasSameExtents(old: FileNode, twin: FileNode, changedData: RangeSet): boolean {
  if ((old.item.flags ^ twin.item.flags) & InodeFlag.NODATASUM) return false;
  const extents = orDamage(() => [old, twin].map(({ subvolume, inode }) => [...storedExtents(subvolume, inode)]));
  return (
    !(extents instanceof DamageError) &&
    isDeepStrictEqual(extents[0], extents[1]) &&
    !extents[0].some(({ diskAddress, diskLength }) => changedData.overlaps(diskAddress, diskAddress + diskLength))
  );
}

/** A hole may be a lost extent, so only bytes that can be read must stay. */
function keepsBytes(old: FileReader, twin: FileReader): boolean {
  for (const { start, end, bytes } of old.pieces()) {
    if (!bytes) continue;
    const now = orDamage(() => twin.read(start, end - start));
    if (now instanceof DamageError || !Buffer.concat([now], bytes.length).equals(bytes)) return false;
  }
  return true;
}

function keepsXattrs(old: FileNode, twin: FileNode): boolean {
  const [former, present] = [old, twin].map(({ subvolume, inode }) => orDamage(() => subvolume.xattrs(inode)));
  if (former instanceof DamageError) return true;
  return former.every((xattr) => Array.isArray(present) && present.some((other) => isDeepStrictEqual(xattr, other)));
}

/** In what way `twin` is worse than `old`, if it is. */
export function worsening({ before, after, changedData }: Twins, old: FileNode, twin: FileNode): string | undefined {
  // What stands in for a lost inode has no links, and only a guess of its kind and size.
  const isExact = old.item.links > 0;
  if (isExact && old.kind !== twin.kind) return `it would be a ${twin.kind}`;
  if (!keepsXattrs(old, twin)) return 'it would lose extended attributes';
  if (old.kind !== 'file' && old.kind !== 'symlink') return undefined;
  if (isExact && old.item.size !== twin.item.size) return 'it would have another size';
  const isSame = old.item.size <= twin.item.size && hasSameExtents(old, twin, changedData);
  return isSame || keepsBytes(before.reader(old), after.reader(twin)) ? undefined : 'it would have other contents';
}
