import { DamageError, orDamage } from '../../base/errors.js';
import type { Logical } from '../../base/numbers.js';
import { TreeId } from '../../format/key.js';
import { ChecksumItems, type ChecksumRun } from '../../tree/checksum-items.js';
import type { Forest } from '../../tree/forest.js';
import { type BadSector, readSectors } from '../../tree/read-sectors.js';

/** Reads file data and verifies it by the checksum tree. Where that cannot be had, it reads unverified and says so. */
export class DataReader {
  private hasWarned = false;

  constructor(private readonly forest: Forest) {}

  read(address: Logical, into: Buffer, hasChecksums: boolean): BadSector[] {
    return readSectors(
      this.forest.volume,
      address,
      into,
      hasChecksums ? this.checksumsOf(address, address + into.length) : [],
    );
  }

  private checksumsOf(start: Logical, end: Logical): ChecksumRun[] {
    const found = orDamage(() => [...new ChecksumItems(this.forest.tree(TreeId.CSUM)).runs(start, end)]);
    const runs = found instanceof DamageError ? [] : found;
    if (!this.hasWarned && runs.reduce((sum, run) => sum + run.end - run.start, 0) < end - start) {
      const reason = found instanceof DamageError ? found.message : `checksums are missing near address ${start}`;
      this.forest.volume.observer.warn(`some data was read unverified: ${reason}`);
      this.hasWarned = true;
    }
    return runs;
  }
}
