import { viewOf } from '../base/numbers.js';
import { formatKey } from './key.js';
import { MAX_LEVEL } from './superblock.js';
import { type BlockPointer, HEADER_SIZE, ItemHeader, type TreeBlock } from './tree-block.js';

/** Why a block is not the one that `pointer` means, if it is not. */
export function identityFault(block: TreeBlock, pointer: BlockPointer): string | undefined {
  const { address, generation, level, firstKey } = pointer;
  if (block.address !== address) return `it says that its address is ${block.address}`;
  if (generation !== undefined && block.generation !== generation) {
    return `it has generation ${block.generation}, where ${generation} is expected`;
  }
  if (level !== undefined && block.level !== level) return `it has level ${block.level}, where ${level} is expected`;
  if (firstKey && (block.count === 0 || block.compareKey(0, firstKey) !== 0)) {
    return `it does not start with the key ${formatKey(firstKey)}`;
  }
  return undefined;
}

function isAscending(view: DataView, left: number, right: number): boolean {
  const order =
    view.getUint32(left + 4, true) - view.getUint32(right + 4, true) ||
    view.getUint32(left, true) - view.getUint32(right, true) ||
    view.getUint8(left + 8) - view.getUint8(right + 8) ||
    view.getUint32(left + 13, true) - view.getUint32(right + 13, true) ||
    view.getUint32(left + 9, true) - view.getUint32(right + 9, true);
  return order < 0;
}

/** Why a block cannot be searched or its items read, if they cannot. Without a fault, every accessor stays in bounds. */
export function structureFault(block: TreeBlock): string | undefined {
  const { bytes, count, level, stride } = block;
  if (level > MAX_LEVEL) return `it has level ${level}`;
  if (block.entryAt(count) > bytes.length || (level > 0 && count === 0)) return `it claims ${count} entries`;
  // Not the block's accessors: a small job ends before V8 has inlined them, and this reads every entry.
  const view = viewOf(bytes);
  for (let slot = 1, at = HEADER_SIZE; slot < count; slot++, at += stride) {
    if (!isAscending(view, at, at + stride)) return `the key in slot ${slot} is out of order`;
  }
  if (level > 0) return undefined;
  const { offset, size } = ItemHeader.offsets;
  let end = bytes.length - HEADER_SIZE;
  for (let slot = 0, at = HEADER_SIZE; slot < count; slot++, at += stride) {
    const start = view.getUint32(at + offset, true);
    if (start + view.getUint32(at + size, true) !== end) return `the data of slot ${slot} is out of place`;
    end = start;
  }
  return end < count * stride ? 'its item data overlaps its item headers' : undefined;
}
