// Kernels have logged extents whose data never reached the disk. This finds them, and takes them out of the log.
import { DamageError, orDamage } from '../base/errors.js';
import { MIB } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { GroupFlag } from '../format/chunk-items.js';
import { decompress } from '../format/codecs/compression.js';
import { InodeFlag } from '../format/inode-items.js';
import { TreeId } from '../format/key.js';
import { encodeFileExtent, extentKey, type FileExtent, sectorsOf } from '../fs/read/extent-map.js';
import { Subvolume } from '../fs/read/subvolume.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { ChecksumItems, type ChecksumRun } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import { readSectors, UNPLACED } from '../tree/read-sectors.js';
import type { Log, LoggedInode, SubvolumeLog } from './read-log.js';

/** Whether the last commit has this very extent item, so that the log adds nothing. */
export function isCommitted(subvolume: Subvolume, inode: number, extent: FileExtent): boolean {
  return subvolume.tree.get(extentKey(inode, extent.start))?.equals(encodeFileExtent(extent)) ?? false;
}

/** With `readData` false, only the places of the data and the presence of its checksums are verified. */
export function dropUnsoundData(forest: Forest, log: Log, readData: boolean): void {
  const verifier = new DataVerifier(forest, readData);
  for (const subvolumeLog of log.subvolumes) {
    const subvolume = new Subvolume(forest, subvolumeLog.id);
    for (const inode of subvolumeLog.inodes.values()) {
      if (inode.item.links === 0) continue;
      const unsound = new RangeSet();
      inode.extents = inode.extents.filter((extent) => {
        if (orDamage(() => isCommitted(subvolume, inode.number, extent)) === true) return true;
        const fault = orDamage(() => verifier.verify(subvolumeLog, inode, extent));
        if (!fault) return true;
        const range = { start: extent.start, end: Math.max(Math.min(extent.end, inode.item.size), extent.start + 1) };
        const consequence = `bytes ${range.start} to ${range.end - 1} stay as they were last committed`;
        const key = extentKey(inode.number, extent.start);
        log.faults.push({
          stage: 'data',
          subvolume: subvolume.id,
          key,
          inode: inode.number,
          range,
          cause: fault.message,
          consequence,
        });
        unsound.add(extent.start, extent.end);
        return false;
      });
      keepLostTailOut(subvolume, inode, [...unsound]);
    }
  }
}

/** A file does not grow by bytes that never arrived: they would read as zeros that nobody wrote. */
function keepLostTailOut(subvolume: Subvolume, inode: LoggedInode, unsound: readonly Range[]): void {
  const { size } = inode.item;
  const tail = unsound.find(({ start, end }) => start < size && end >= size);
  if (!tail) return;
  const committedSize = subvolume.findInode(inode.number)?.size ?? 0;
  inode.item = { ...inode.item, size: Math.min(size, Math.max(committedSize, tail.start)) };
}

class DataVerifier {
  /** By address, the lengths of the logged extents seen so far. */
  private readonly lengths = new Map<number, number>();
  private readonly taken = new RangeSet();

  constructor(
    private readonly forest: Forest,
    private readonly readData: boolean,
  ) {}

  verify(log: SubvolumeLog, inode: LoggedInode, extent: FileExtent): void {
    const { volume } = this.forest;
    if (this.readData && extent.inline && extent.compression !== 0)
      decompress(extent.compression, extent.inline, extent.ramBytes, volume.sectorSize);
    if (extent.diskAddress === 0) return;
    this.verifyPlace(extent);
    if (extent.kind === 'preallocated') return;
    const sectors = sectorsOf(extent, volume.sectorSize);
    if (inode.item.flags & InodeFlag.NODATASUM) {
      for (const { start } of volume.guessedIn(sectors.start, sectors.end))
        throw new DamageError(`the logged data at address ${start} cannot be found: ${UNPLACED}`);
      return;
    }
    for (let start = sectors.start; start < sectors.end; start += MIB) {
      const end = Math.min(sectors.end, start + MIB);
      const runs = this.checksumsOf(log, start, end);
      const [bad] = this.readData ? readSectors(volume, start, Buffer.allocUnsafe(end - start), runs) : [];
      if (bad) throw new DamageError(`the logged data at address ${bad.address} cannot be verified: ${bad.reason}`);
    }
  }

  /** An extent is in a data chunk, and is either one that is known or apart from all that are. */
  private verifyPlace({ diskAddress: start, diskLength }: FileExtent): void {
    if (this.lengths.get(start) === diskLength) return;
    const end = start + diskLength;
    const chunk = this.forest.volume.chunks.find(start);
    if (!chunk || !(chunk.type & GroupFlag.DATA) || end > chunk.start + chunk.length) {
      throw new DamageError(`the logged extent at address ${start} is in no data chunk`);
    }
    // Reading must work without an extent tree. Writing will fail on its own then.
    const found = orDamage(() => [...new ExtentTree(this.forest).ranges(start, end)]);
    const clashes = !(found instanceof DamageError) && found.some((used) => used.start !== start || used.end !== end);
    if (clashes || this.taken.overlaps(start, end))
      throw new DamageError(`the logged extent at address ${start} overlaps another`);
    this.lengths.set(start, diskLength);
    this.taken.add(start, end);
  }

  /** From the log; for data that an earlier commit wrote, from the checksum tree. */
  private checksumsOf(log: SubvolumeLog, start: number, end: number): ChecksumRun[] {
    const runs = [...log.checksums.runs(start, end)];
    for (const gap of [...new RangeSet(runs).gaps(start, end)]) {
      const committed = orDamage(() => [...new ChecksumItems(this.forest.tree(TreeId.CSUM)).runs(gap.start, gap.end)]);
      if (committed instanceof DamageError) continue;
      const [missing] = new RangeSet(committed).gaps(gap.start, gap.end);
      if (missing) throw new DamageError(`the logged data at address ${missing.start} has no checksum`);
      runs.push(...committed);
    }
    return runs.sort((left, right) => left.start - right.start);
  }
}
