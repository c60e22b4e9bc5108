import { DamageError, orDamage } from '../../../base/errors.js';
import { identityFault } from '../../../format/block-structure.js';
import { type BlockPointer, TreeBlock } from '../../../format/tree-block.js';
import type { TreeChecker } from '../../../format/tree-checker/context.js';
import { headerFault } from '../../../format/tree-checker/header-faults.js';
import type { BlockReader } from '../../../tree/block-reader.js';
import type { BlockPlace } from '../../../tree/tree-walk.js';
import type { Finding } from '../report/findings.js';
import type { ProblemCode } from '../report/problems.js';

interface BadCopy {
  readonly copy: number;
  readonly devid: number;
  readonly fault: string;
  /** What its loss would be called, if no copy were better. */
  readonly code: ProblemCode;
}

/** Reads every mirror of a tree block. */
export class BlockVerifier {
  private readonly spare: Buffer;

  constructor(
    private readonly blocks: BlockReader,
    private readonly checker: TreeChecker,
    private readonly report: (finding: Finding) => void,
  ) {
    this.spare = Buffer.allocUnsafeSlow(checker.nodeSize);
  }

  /** Leaves the good copy in `bytes`. Gives nothing for a block that cannot be used. */
  verify(place: BlockPlace, bytes: Buffer): TreeBlock | undefined {
    const { tree, pointer, end } = place;
    const about = { tree, block: pointer.address };
    const bad: BadCopy[] = [];
    if (!this.readMirrors(place, bytes, bad) && !this.readParity(place, bytes)) {
      const isMapped = this.blocks.volume.chunks.find(pointer.address) !== undefined;
      const reconstructed = isMapped ? orDamage(() => this.blocks.reconstruct(tree, pointer)) : undefined;
      if (!reconstructed || reconstructed instanceof DamageError) {
        const faults = [...new Set(bad.map(({ fault }) => fault))].join('; ');
        const isAway = bad.length === 0 && this.blocks.volume.isOnMissingDevice(pointer.address);
        const code =
          bad.find((copy) => copy.code !== 'block-lost')?.code ?? (isAway ? 'on-missing-device' : 'block-lost');
        const message =
          faults || (isAway ? 'its device is missing' : isMapped ? 'it cannot be read' : 'it is in no chunk');
        return void this.report({ code, ...about, message, lost: place });
      }
      bytes.set(reconstructed.bytes);
      bad.length = 0;
      const message =
        reconstructed.method === 'flipped-bit' ? 'one bit is flipped' : 'its copies are bad in different sectors';
      this.report({ code: 'block-mendable', ...about, pointer, message, field: reconstructed.method });
    }
    for (const { copy, devid, fault } of bad) {
      const range = { start: pointer.address, end: pointer.address + bytes.length };
      const message = `copy ${copy + 1}, on device ${devid}: ${fault}`;
      this.report({ code: 'block-copy', ...about, pointer, copy, devid, range, message });
    }
    const block = new TreeBlock(bytes);
    if (end && block.count > 0 && block.compareKey(block.count - 1, end) >= 0) {
      const message = 'its keys run into those of the next block';
      return void this.report({ code: 'block-malformed', ...about, message, lost: place });
    }
    const fault = headerFault(this.checker, place, block);
    if (fault) this.report({ code: 'block-header', ...about, ...fault });
    return block;
  }

  /** Returns whether one was good. Copies on missing devices are neither good nor bad. */
  private readMirrors({ pointer }: BlockPlace, bytes: Buffer, bad: BadCopy[]): boolean {
    const { volume } = this.blocks;
    const { places = [], length = 0 } = volume.chunks.locate(pointer.address) ?? {};
    if (volume.metadump) return false;
    let hasGood = false;
    for (let copy = 0; copy < places.length; copy++) {
      const { devid } = places[copy];
      if (!volume.members.has(devid)) continue;
      const into: Buffer = hasGood ? this.spare : bytes;
      const failure = orDamage(() =>
        length >= into.length ? volume.readPlace(places[copy], into) : volume.readCopy(pointer.address, into, copy),
      );
      if (!failure && hasGood && into.equals(bytes)) continue;
      const fault: string | undefined =
        failure?.message ?? this.blocks.faultOf(into, pointer) ?? (hasGood ? 'it differs from the first' : undefined);
      if (fault === undefined) hasGood = true;
      else bad.push({ copy, devid, fault, code: failure ? 'block-lost' : this.codeOf(into, pointer) });
    }
    return hasGood;
  }

  private codeOf(bytes: Buffer, pointer: BlockPointer): ProblemCode {
    if (!this.blocks.volume.checksum.verifyBlock(bytes)) return 'block-lost';
    const isExpected = !identityFault(new TreeBlock(bytes), { ...pointer, firstKey: undefined });
    return isExpected && this.blocks.faultOf(bytes, { address: pointer.address })
      ? 'block-malformed'
      : 'block-mismatch';
  }

  /** Also for a metadata dump, which has one copy whatever its chunks say. */
  private readParity({ pointer }: BlockPlace, bytes: Buffer): boolean {
    const { volume } = this.blocks;
    return !orDamage(() => volume.readFirstGood(pointer.address, bytes, () => this.blocks.faultOf(bytes, pointer)));
  }
}
