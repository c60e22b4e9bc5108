import type { Range } from '../../../base/ranges.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { Volume } from '../../../volume/volume.js';
import type { ContentSize } from './reserves.js';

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
