// One tree block, as text or JSON. It may be damaged in any way.
import { DamageError } from '../../../base/errors.js';
import type { U64 } from '../../../base/numbers.js';
import { type Key } from '../../../format/key.js';
import {
  BlockFlag,
  BlockHeader,
  HEADER_SIZE,
  ItemHeader,
  KeyPointer,
  maxPointers,
  type TreeBlock,
} from '../../../format/tree-block.js';
import { type DumpStyle, ItemReader, type ItemView, opaqueView } from '../items/item-view.js';
import { viewOf } from '../items/item-views.js';
import { flagWord, idText, objectidText, offsetText, putKey, typeText } from '../items/notation.js';
import { keyJson, structJson } from '../items/struct-json.js';
import type { TextSink } from './text-sink.js';

/** From `from` up to and including `to`. */
export interface KeyRange {
  readonly from: Key;
  readonly to: Key;
}

/** How many of the entries that a block claims fit into it. */
function entryCount(block: TreeBlock): number {
  const { length } = block.bytes;
  return Math.min(
    block.count,
    block.level > 0 ? maxPointers(length) : Math.floor((length - HEADER_SIZE) / ItemHeader.size),
  );
}

/** The slots of the items in the range, or of the children that may hold such items. */
export function slotsIn(block: TreeBlock, range: KeyRange | undefined): number[] {
  const count = entryCount(block);
  const slots: number[] = [];
  for (let slot = 0; slot < count; slot++) {
    const isOutside =
      range &&
      (block.compareKey(slot, range.to) > 0 ||
        (block.level === 0
          ? block.compareKey(slot, range.from) < 0
          : slot + 1 < count && block.compareKey(slot + 1, range.from) <= 0));
    if (!isOutside) slots.push(slot);
  }
  return slots;
}

function freeSpace(block: TreeBlock): number {
  const count = entryCount(block);
  if (block.level > 0) return maxPointers(block.bytes.length) - count;
  let free = block.bytes.length - block.entryAt(count);
  for (let slot = 0; slot < count; slot++) free -= block.dataSize(slot);
  return free;
}

const blockFlagsText = flagWord(BlockFlag, '');

export class BlockPrinter {
  malformedItems = 0;

  constructor(
    private readonly out: TextSink,
    private readonly style: DumpStyle,
    private readonly range: KeyRange | undefined,
  ) {}

  print(block: TreeBlock, tree: U64): void {
    const place = this.style.json ? { tree: BigInt(tree), block: BigInt(block.address) } : undefined;
    this.printHeader(block, place);
    for (const slot of slotsIn(block, this.range)) {
      if (block.level > 0) this.printPointer(block, slot, place);
      else this.printItem(block, slot, place);
    }
  }

  private printHeader(block: TreeBlock, place: object | undefined): void {
    const { out, style } = this;
    const header = BlockHeader.readExact(block.bytes, 0);
    const { address, count, level, generation, owner } = header;
    const checksum = header.checksum.toString('hex', 0, style.checksumSize);
    const flags = (BigInt(header.upperFlags.readUIntLE(0, 3)) << 32n) | BigInt(header.flags);
    const free = freeSpace(block);
    if (place) {
      const fields = { ...structJson(BlockHeader, header), checksum, flags, upperFlags: undefined };
      return out.putJson({ kind: 'block', ...place, ...fields, freeSpace: free });
    }
    const name = `${level > 0 ? 'node' : 'leaf'} ${address}`;
    out.put`${name}${level > 0 ? ` level ${level}` : ''} items ${count} free space ${String(free)}`;
    out.put` generation ${generation} owner ${idText(owner)}\n`;
    out.put`${name} flags ${blockFlagsText(flags)} backref revision ${header.backrefRevision}`;
    if (style.showBlockChecksums) out.put` csum 0x${checksum}`;
    out.put`\nfs uuid ${header.fsid}\nchunk uuid ${header.chunkTreeUuid}\n`;
  }

  private printPointer(block: TreeBlock, slot: number, place: object | undefined): void {
    const { out } = this;
    const pointer = KeyPointer.readExact(block.bytes, block.entryAt(slot));
    if (place) return out.putJson({ kind: 'pointer', ...place, slot, ...structJson(KeyPointer, pointer) });
    out.put`\t`;
    putKey(out, pointer.key);
    out.put` block ${pointer.address} gen ${pointer.generation}\n`;
  }

  private printItem(leaf: TreeBlock, slot: number, place: object | undefined): void {
    const { out } = this;
    const key = leaf.key(slot);
    const offset = leaf.dataAt(slot) - HEADER_SIZE;
    const size = leaf.dataSize(slot);
    const { view, item, value, fault } = this.readItem(leaf, slot, key, viewOf(key.type));
    if (fault !== undefined) this.malformedItems++;
    if (place) return out.putJson({ kind: 'item', ...place, slot, key: keyJson(key), offset, size, value, fault });
    out.put`\titem ${slot} key (${objectidText(key)} ${typeText(key)} ${offsetText(key)}) itemoff ${offset} itemsize ${size}\n`;
    if (fault !== undefined) out.put`\t\tmalformed item: ${fault}\n`;
    view.print(out, value, item);
  }

  /** An item that its view cannot read is shown as bytes. */
  private readItem(leaf: TreeBlock, slot: number, key: Key, view: ItemView): ReadItem {
    const start = leaf.dataAt(slot);
    const end = start + leaf.dataSize(slot);
    const isInside = end <= leaf.bytes.length;
    const item = new ItemReader(key, this.style, leaf.bytes, start, isInside ? end : start);
    if (!isInside) return { view: opaqueView, item, value: { bytes: '' }, fault: 'its data lies outside the block' };
    try {
      const value = view.read(item);
      return { view, item, value, fault: item.left > 0 ? `${item.left} bytes are left over` : undefined };
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      return { ...this.readItem(leaf, slot, key, opaqueView), fault: error.message };
    }
  }
}

interface ReadItem {
  readonly view: ItemView;
  readonly item: ItemReader;
  readonly value: unknown;
  readonly fault: string | undefined;
}
