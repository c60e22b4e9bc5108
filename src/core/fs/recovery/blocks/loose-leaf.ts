// Reads a leaf whose item headers cannot be trusted. Each item's place is stored twice: in its own header, and by
// where its neighbours' data ends and starts.
import { compareKeys, type Key } from '../../../format/key.js';
import { HEADER_SIZE, type Item, ItemHeader, type TreeBlock } from '../../../format/tree-block.js';

/** An item that is out of order between two of the same object belongs to that object. */
function keyInOrder(leaf: TreeBlock, slot: number, count: number): Key {
  const own = leaf.key(slot);
  if (slot === 0 || slot + 1 >= count) return own;
  const [before, after] = [leaf.key(slot - 1), leaf.key(slot + 1)];
  const fits = (key: Key): boolean => compareKeys(before, key) < 0 && compareKeys(key, after) < 0;
  const candidates = [own, { ...own, objectid: before.objectid }, { ...own, objectid: after.objectid }];
  return (compareKeys(before, after) < 0 && candidates.find(fits)) || own;
}

/** Of the places where an item's data may be, the first that gives a sound item, or else the likeliest. */
export function looseItems(leaf: TreeBlock, isSound: (item: Item) => boolean): Item[] {
  const { bytes } = leaf;
  const room = Math.floor((bytes.length - HEADER_SIZE) / ItemHeader.size);
  const count = leaf.count > 0 && leaf.count <= room ? leaf.count : room;
  const items: Item[] = [];
  let end = bytes.length;
  for (let slot = 0; slot < count && leaf.entryAt(slot + 1) <= end; slot++) {
    const [at, size] = [leaf.dataAt(slot), leaf.dataSize(slot)];
    if (at === HEADER_SIZE && size === 0) break;
    const [stated, packed, stretched] = [
      [at, at + size],
      [end - size, end],
      [at, end],
    ];
    const nextEnd = slot + 1 < count ? leaf.dataAt(slot + 1) + leaf.dataSize(slot + 1) : undefined;
    const key = keyInOrder(leaf, slot, count);
    const candidates = (nextEnd === end - size ? [packed, stated, stretched] : [stated, stretched, packed])
      .filter(([from, to]) => from >= leaf.entryAt(slot + 1) && from <= to && to <= bytes.length)
      .map(([from, to]) => ({ from, item: { key, data: bytes.subarray(from, to) } }));
    const chosen =
      candidates.find(({ item }) => isSound(item)) ?? (candidates[0] as (typeof candidates)[number] | undefined);
    if (!chosen) continue;
    items.push(chosen.item);
    end = chosen.from;
  }
  return items;
}
