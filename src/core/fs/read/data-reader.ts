import { DamageError, orDamage } from '../../base/errors.js';
import type { Logical } from '../../base/numbers.js';
import { TreeId } from '../../format/key.js';
import { ChecksumItems } from '../../tree/checksum-items.js';
import type { Forest } from '../../tree/forest.js';
import { type BadSector, readSectors } from '../../tree/read-sectors.js';

/** Reads file data and verifies it by the checksum tree. Where that cannot be had, it reads unverified and says so. */
export class DataReader {
  private hasWarned = false;

  constructor(private readonly forest: Forest) {}

  /** `isCovered` if all of it has checksums. */
  read(address: Logical, into: Buffer, hasChecksums: boolean): { bad: BadSector[]; isCovered: boolean } {
    const { forest } = this;
    const found = hasChecksums
      ? orDamage(() => [...new ChecksumItems(forest.tree(TreeId.CSUM)).runs(address, address + into.length)])
      : [];
    const runs = found instanceof DamageError ? [] : found;
    const isCovered = runs.reduce((sum, run) => sum + run.end - run.start, 0) >= into.length;
    if (hasChecksums && !isCovered && !this.hasWarned) {
      const reason = found instanceof DamageError ? found.message : `checksums are missing near address ${address}`;
      forest.volume.observer.warn(`some data was read unverified: ${reason}`);
      this.hasWarned = true;
    }
    return { bad: readSectors(forest.volume, address, into, runs), isCovered };
  }
}
