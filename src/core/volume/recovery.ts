// What had to be worked around to read a file system. All of it is damage that is still on disk.
import type { Uuid } from '../base/environment.js';
import type { Logical, Physical, U64 } from '../base/numbers.js';
import type { BlockPointer } from '../format/tree-block.js';

export interface SuperblockRecovery {
  readonly devid: number;
  /** What is wrong with the first copy. */
  readonly fault: string;
  /** Where the superblock is that was used. That of the first copy, if a flipped bit in it was corrected. */
  readonly usedOffset: Physical;
}

export interface MissingDevice {
  readonly devid: number;
  readonly uuid: Uuid;
}

export interface TruncatedDevice {
  readonly devid: number;
  readonly size: number;
  readonly expectedSize: number;
}

/** A tree block that has no good copy, but whose bytes are known again. */
export interface ReconstructedBlock {
  readonly treeId: U64;
  readonly pointer: BlockPointer;
  readonly method: 'combined-copies' | 'flipped-bit';
  /** Verified. Writing them over each copy repairs the block. */
  readonly bytes: Buffer;
}

/** A root that stands in for the one on record. */
export interface RootRecovery {
  readonly replaced: BlockPointer;
  /** Why that one cannot be read. Undefined if the user asked for another. */
  readonly fault?: string;
  /** A root that is `rebuilt` exists only in memory. */
  readonly source: 'chosen' | 'newer' | 'backup' | 'scan' | 'rebuilt';
  /** The one that is shown. */
  readonly generation: number;
}

export interface ChunkTreeRecovery extends RootRecovery {
  /** False if the device tree could not say which chunks there are, so that some may be missing or out of date. */
  readonly isComplete: boolean;
  /** Striped chunks with data that has no checksums, whose contents did not settle the order of all their stripes. */
  readonly guessed: readonly Logical[];
}

export class Recovery {
  readonly superblocks: SuperblockRecovery[] = [];
  readonly missing: MissingDevice[] = [];
  readonly truncated: TruncatedDevice[] = [];
  /** The ids of the devices that have commits which the one that is shown lacks. */
  readonly diverged: number[] = [];
  /** By address. It grows as blocks are read. */
  readonly blocks = new Map<Logical, ReconstructedBlock>();
  /** The forest has a rebuilt chunk tree as drafts. The volume's superblock points at a chosen one. */
  chunkTree: ChunkTreeRecovery | undefined;
  /**
   * The forest has a rebuilt root tree as drafts. For any other, the volume's superblock has its address, level and
   * generation, and no log.
   */
  rootTree: RootRecovery | undefined;
}
