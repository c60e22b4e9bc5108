// What mkfs and the staged files of its new file system ask of each other.
import type { ByteString } from '../../base/byte-string.js';
import type { Range } from '../../base/ranges.js';
import type { Profile } from '../../format/chunk-items.js';
import type { Checksum } from '../../format/codecs/checksum.js';
import type { Compression } from '../../format/codecs/compression.js';
import type { Transaction } from '../../transaction/transaction.js';
import type { Volume } from '../../volume/volume.js';
import type { Shape } from '../shape.js';

/** What the files of a new file system depend on. */
export interface ContentSettings extends Shape {
  readonly data: Profile;
  readonly checksum: Checksum;
  readonly sectorSize: number;
  readonly nodeSize: number;
  readonly compression: Compression | undefined;
  readonly rootdir: ByteString | undefined;
  readonly tar: ByteString | undefined;
  readonly epoch: number | undefined;
  readonly features: ReadonlySet<string>;
}

export interface ContentSize {
  readonly fileBlocks: number;
  /** With those of the raid stripe tree. */
  readonly checksumBlocks: number;
  readonly dataExtents: number;
  readonly dataReferences: number;
  readonly subvolumes: number;
}

/** Lays out the chunks of a new file system. It goes on when the devices are full, to learn what they would need. */
export interface SpacePlan {
  readonly volume: Volume;
  /** For the trees, once the plan is finished. */
  readonly transaction: Transaction;
  /** Writes whole sectors, or else at least the first `minimum` bytes of them, and returns where. */
  writeData(bytes: Uint8Array, minimum: number): Range;
  /** After the last data: makes room for the trees, and returns the least size of each device. */
  finish(content: ContentSize): number[];
}
