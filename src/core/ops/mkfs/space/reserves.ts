// How much room the trees get: what they take, and what Linux needs before it changes anything.
import { maxItemSize } from '../../../format/tree-block.js';
import { globalReserveFor } from '../../../alloc/reserve.js';
import type { ContentSize } from '../../../transfer/staging/space-plan.js';
import { blocksForLeaves } from '../../../transfer/staging/trees/item-sink.js';
import type { Settings } from '../options/settings.js';

/** Upper bounds, in bytes of leaves. Items that arrive out of order can leave those half empty. */
const BYTES_FOR = { dataExtent: 87, furtherReference: 2 * 53, block: 76, subvolume: 2 * 1300, stripe: 2 * 300 };
/** One for each of the small trees. */
const FIXED_BLOCKS = 10;
/** What Linux sets aside on top of its global reserve to make and write one file, and for the costliest change, a rename. */
const CREATE_BLOCKS = 300;
const RENAME_BLOCKS = 700;
const SYSTEM_BLOCKS = 48;
/** Files that fill the headroom need about this much metadata for each byte. */
const METADATA_SHARE = 1 / 64;

function blocksFor(bytes: number, nodeSize: number): number {
  return blocksForLeaves(Math.ceil(bytes / (maxItemSize(nodeSize) - BYTES_FOR.dataExtent)), nodeSize);
}

/** `stripes` counts those of all chunks. */
export function systemReserve({ nodeSize }: Settings, stripes: number): number {
  return (SYSTEM_BLOCKS + blocksFor(stripes * BYTES_FOR.stripe, nodeSize)) * nodeSize;
}

export function metadataReserve({ nodeSize, free }: Settings, content: ContentSize, stripes: number): number {
  const { fileBlocks, checksumBlocks, dataExtents, dataReferences, subvolumes } = content;
  const recordBytes =
    dataExtents * BYTES_FOR.dataExtent +
    Math.max(dataReferences - dataExtents, 0) * BYTES_FOR.furtherReference +
    subvolumes * BYTES_FOR.subvolume +
    stripes * BYTES_FOR.stripe;
  const recordedBlocks = fileBlocks + checksumBlocks + blocksFor(recordBytes, nodeSize);
  // The item of each block group may split a full leaf.
  const globalBlocks =
    FIXED_BLOCKS + stripes + checksumBlocks + blocksFor(recordBytes + recordedBlocks * BYTES_FOR.block, nodeSize);
  const globalReserve = globalReserveFor(globalBlocks * nodeSize, nodeSize);
  const workingBlocks = free > 0 ? RENAME_BLOCKS : CREATE_BLOCKS;
  return (fileBlocks + globalBlocks + workingBlocks) * nodeSize + globalReserve + Math.ceil(free * METADATA_SHARE);
}
