// What a version of a file holds, and whether that is still what was written.
import { createHash } from 'node:crypto';
import { orDamage, unlessDamaged } from '../../base/errors.js';
import { MIB, safeNumber } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { type Range, RangeSet } from '../../base/ranges.js';
import { InodeFlag } from '../../format/inode-items.js';
import { TreeId } from '../../format/key.js';
import { extentMap, type FileExtent, sectorsOf } from '../../fs/read/extent-map.js';
import { BORROWED, type FileReader } from '../../fs/read/file-reader.js';
import { type FileNode, FileSystem } from '../../fs/read/file-system.js';
import { ChecksumItems } from '../../tree/checksum-items.js';

/** Worst last. Data without checksums is `unverified`: it may have been overwritten since. */
export const DATA_STATES = ['verified', 'unverified', 'damaged'] as const;
export type DataState = (typeof DATA_STATES)[number];

function extentName({ kind, start, end, diskAddress, offset, compression, generation, inline }: FileExtent): string {
  const place = [diskAddress, offset, compression, generation];
  return [start, end, ...(inline ? [inline.toString('latin1')] : kind === 'regular' ? place : [])].join();
}

function hasAllChecksums({ subvolume: { forest }, item }: FileNode, extent: FileExtent): boolean {
  if (item.flags & InodeFlag.NODATASUM) return false;
  const { start, end } = sectorsOf(extent, forest.volume.sectorSize);
  const runs = unlessDamaged(() => new RangeSet(new ChecksumItems(forest.tree(TreeId.CSUM)).runs(start, end)));
  return runs?.covers(start, end) ?? false;
}

export interface Contents {
  /** The same for files with the same extents. */
  readonly layout: string;
  readonly state: DataState;
}

/** Versions share most of their extents, and each that verifies is read once. */
export class ContentsVerifier {
  private readonly verified = new Set<string>();
  private bytes = 0;

  examine(node: FileNode): Contents {
    const { subvolume, inode, item } = node;
    const reader = new FileSystem(subvolume.forest).reader(node);
    const layout = createHash('sha256');
    const states = new Set<DataState>();
    const damage = orDamage(() => {
      for (const extent of extentMap(subvolume, inode, 0, safeNumber(item.size))) {
        const name = extentName(extent);
        layout.update(`${name};`);
        const isStored = extent.kind === 'regular';
        if (states.has('damaged') || (isStored && this.verified.has(name))) continue;
        const isSound = this.canRead(reader, extent, subvolume.volume.observer);
        if (!isSound) states.add('damaged');
        else if (isStored && !hasAllChecksums(node, extent)) states.add('unverified');
        else if (isStored) this.verified.add(name);
      }
    });
    const state = damage ? 'damaged' : (DATA_STATES.findLast((each) => states.has(each)) ?? 'verified');
    return { layout: layout.digest('hex'), state };
  }

  private canRead(reader: FileReader, { start, end }: Range, observer: Observer): boolean {
    for (const { fault, bytes } of reader.pieces(start, end, BORROWED)) {
      if (fault) return false;
      observer.progress('Verifying data', (this.bytes += bytes?.length ?? 0), undefined, 'bytes');
    }
    return true;
  }
}

/** Whether two files of one size can both be read, and are the same. Where both have a hole, nothing is read. */
export function haveSameBytes(nodes: readonly [FileNode, FileNode]): boolean {
  const [left, right] = nodes.map((node) => new FileSystem(node.subvolume.forest).reader(node));
  const compare = (): boolean => {
    for (const { start, end } of new RangeSet([...left.dataRanges(), ...right.dataRanges()])) {
      for (let at = start; at < end; at += MIB) {
        const length = Math.min(MIB, end - at);
        if (!left.read(at, length).equals(right.read(at, length))) return false;
      }
    }
    return true;
  };
  return unlessDamaged(compare) ?? false;
}
