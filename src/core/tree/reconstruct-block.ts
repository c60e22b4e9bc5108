// Works out a tree block of which each copy is bad.
import { orDamage } from '../base/errors.js';
import { KIB, type Logical, type U64 } from '../base/numbers.js';
import { treeName } from '../format/key.js';
import { BlockHeader, type BlockPointer } from '../format/tree-block.js';
import { BitCorrector, differingBits } from '../volume/bit-flip.js';
import type { ReconstructedBlock } from '../volume/recovery.js';
import type { Volume } from '../volume/volume.js';

/** The sectors that drives have. */
const PIECE_SIZES = [4 * KIB, 512];
/** Each try is a chance of one in 2^32 that a CRC passes wrong bytes. */
const MAX_COMBINATIONS = 4096;
const MAX_SUSPECTS = 64;
const MAX_WARNINGS = 3;

function distinct(buffers: readonly Buffer[]): Buffer[] {
  return buffers.filter((buffer, index) => buffers.findIndex((other) => other.equals(buffer)) === index);
}

/** Tries each way to take every piece from one of the copies. */
function combine(copies: readonly Buffer[], pieceSize: number, isGood: (bytes: Buffer) => boolean): Buffer | undefined {
  const bytes = Buffer.from(copies[0]);
  const choices = Array.from({ length: bytes.length / pieceSize }, (_, index) => index * pieceSize)
    .map((at) => ({ at, versions: distinct(copies.map((copy) => copy.subarray(at, at + pieceSize))) }))
    .filter(({ versions }) => versions.length > 1);
  const count = choices.reduce((product, { versions }) => product * versions.length, 1);
  for (let combination = 0; count <= MAX_COMBINATIONS && combination < count; combination++) {
    let digits = combination;
    for (const { at, versions } of choices) {
      bytes.set(versions[digits % versions.length], at);
      digits = Math.floor(digits / versions.length);
    }
    if (isGood(bytes)) return bytes;
  }
  return undefined;
}

export class BlockReconstructor {
  private readonly corrector: BitCorrector;
  /** The generation that was sought in vain at an address. */
  private readonly hopeless = new Map<Logical, number | undefined>();

  constructor(
    private readonly volume: Volume,
    private readonly fsids: readonly Buffer[],
    private readonly isGood: (bytes: Buffer, pointer: BlockPointer) => boolean,
  ) {
    this.corrector = new BitCorrector(volume.checksum);
  }

  reconstruct(treeId: U64, pointer: BlockPointer): ReconstructedBlock | undefined {
    const { address, generation } = pointer;
    const { recovery, observer } = this.volume;
    const known = recovery.blocks.get(address);
    if (known) return this.isGood(known.bytes, pointer) ? known : undefined;
    if (this.hopeless.has(address) && this.hopeless.get(address) === generation) return undefined;
    const copies = this.readCopies(address);
    const combined = this.combined(copies, pointer);
    const bytes = combined ?? this.corrected(copies, pointer);
    if (!bytes) return void this.hopeless.set(address, generation);
    const reconstructed = { treeId, pointer, bytes, method: combined ? 'combined-copies' : 'flipped-bit' } as const;
    recovery.blocks.set(address, reconstructed);
    const remedy = combined ? 'it was put together from the good sectors of each' : 'a flipped bit was corrected';
    if (recovery.blocks.size <= MAX_WARNINGS)
      observer.warn(`block ${address} of the ${treeName(treeId)} has no good copy; ${remedy}`);
    else if (recovery.blocks.size === MAX_WARNINGS + 1)
      observer.warn('more blocks have no good copy and were mended in memory', { remedy: 'check' });
    return reconstructed;
  }

  forget(address: Logical): void {
    this.hopeless.delete(address);
    this.volume.recovery.blocks.delete(address);
  }

  /** The versions that there are. A sector that cannot be read is zeros, and leaves the rest of its copy usable. */
  private readCopies(address: Logical): Buffer[] {
    const { volume } = this;
    const copies = Array.from({ length: volume.chunks.find(address) ? volume.copyCount(address) : 0 }, (_, copy) => {
      const bytes = Buffer.alloc(volume.nodeSize);
      for (let at = 0; at < bytes.length; at += PIECE_SIZES[0]) {
        const sector = bytes.subarray(at, at + PIECE_SIZES[0]);
        if (orDamage(() => volume.readCopy(address + at, sector, copy))) sector.fill(0);
      }
      return bytes;
    });
    return distinct(copies).filter((bytes) => bytes.some(Boolean));
  }

  private combined(copies: readonly Buffer[], pointer: BlockPointer): Buffer | undefined {
    for (const pieceSize of copies.length > 0 ? PIECE_SIZES : []) {
      const bytes = combine(copies, pieceSize, (candidate) => this.isGood(candidate, pointer));
      if (bytes) return bytes;
    }
    return undefined;
  }

  /** The bits in which copies differ are tried on all of them, before any gets the slow search. */
  private corrected(copies: readonly Buffer[], pointer: BlockPointer): Buffer | undefined {
    const near = copies.filter((bytes) => this.isAlmostMeant(bytes, pointer));
    const suspects = near.slice(1).flatMap((other) => differingBits(near[0], other, MAX_SUSPECTS));
    for (const isThorough of [false, true]) {
      for (const copy of near) {
        const bytes = Buffer.from(copy);
        if (this.corrector.correct(bytes, suspects, isThorough) && this.isGood(bytes, pointer)) return bytes;
      }
    }
    return undefined;
  }

  /** Whether the header is at most one bit away from what is expected. */
  private isAlmostMeant(bytes: Buffer, { address, generation, level }: BlockPointer): boolean {
    const header = bytes.subarray(0, BlockHeader.size);
    const meant = Buffer.from(header);
    BlockHeader.set.address(meant, 0, address);
    if (generation !== undefined) BlockHeader.set.generation(meant, 0, generation);
    if (level !== undefined) BlockHeader.set.level(meant, 0, level);
    return this.fsids.some((fsid) => {
      meant.set(fsid, BlockHeader.offsets.fsid);
      return differingBits(header, meant, 2).length < 2;
    });
  }
}
