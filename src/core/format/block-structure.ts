import { readU32 } from '../base/numbers.js';
import { formatKey } from './key.js';
import { MAX_LEVEL } from './superblock.js';
import type { BlockPointer, TreeBlock } from './tree-block.js';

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

function isAscending(bytes: Buffer, left: number, right: number): boolean {
  const order =
    readU32(bytes, left + 4) - readU32(bytes, right + 4) ||
    readU32(bytes, left) - readU32(bytes, right) ||
    bytes[left + 8] - bytes[right + 8] ||
    readU32(bytes, left + 13) - readU32(bytes, right + 13) ||
    readU32(bytes, left + 9) - readU32(bytes, right + 9);
  return order < 0;
}

/** Why a block cannot be searched or its items read, if they cannot. Without a fault, every accessor stays in bounds. */
export function structureFault(block: TreeBlock): string | undefined {
  const { bytes, count, level } = block;
  if (level > MAX_LEVEL) return `it has level ${level}`;
  if (block.entryAt(count) > bytes.length || (level > 0 && count === 0)) return `it claims ${count} entries`;
  for (let slot = 1; slot < count; slot++) {
    if (!isAscending(bytes, block.entryAt(slot - 1), block.entryAt(slot)))
      return `the key in slot ${slot} is out of order`;
  }
  if (level > 0) return undefined;
  let end = bytes.length;
  for (let slot = 0; slot < count; slot++) {
    const start = block.dataAt(slot);
    if (start + block.dataSize(slot) !== end) return `the data of slot ${slot} is out of place`;
    end = start;
  }
  return end < block.entryAt(count) ? 'its item data overlaps its item headers' : undefined;
}
