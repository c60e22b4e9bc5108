// Every way to damage one field, lose one item or lose one block of an image.
import { BlockGroupItem, ChunkItem, DevExtent, DevItem, Stripe } from '../../dist/core/format/chunk-items.js';
import { DataRefBody, ExtentItemHead, SharedDataRefBody } from '../../dist/core/format/extent-items.js';
import { FileExtentHead, FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import {
  DirEntryHead,
  InodeExtrefHead,
  InodeItem,
  InodeRefHead,
  VerityDescriptor,
} from '../../dist/core/format/inode-items.js';
import { formatKey, ItemType, TreeId } from '../../dist/core/format/key.js';
import { RaidStride } from '../../dist/core/format/raid-stripe-item.js';
import { RootItem, RootRefHead } from '../../dist/core/format/root-items.js';
import { FreeSpaceInfo, QgroupInfo, QgroupLimit, QuotaStatus } from '../../dist/core/format/space-items.js';
import { BlockHeader, ItemHeader, KeyPointer } from '../../dist/core/format/tree-block.js';
import { withForest } from '../support/core.js';
import { rewrite, wipe } from '../support/damage.js';
import { seededRandom } from '../support/random.js';

const LAYOUTS = {
  INODE_ITEM: [InodeItem],
  INODE_REF: [InodeRefHead],
  INODE_EXTREF: [InodeExtrefHead],
  XATTR_ITEM: [DirEntryHead],
  DIR_ITEM: [DirEntryHead],
  DIR_INDEX: [DirEntryHead],
  EXTENT_DATA: [FileExtentItem],
  ROOT_ITEM: [RootItem],
  ROOT_REF: [RootRefHead],
  ROOT_BACKREF: [RootRefHead],
  EXTENT_ITEM: [ExtentItemHead],
  METADATA_ITEM: [ExtentItemHead],
  EXTENT_DATA_REF: [DataRefBody],
  SHARED_DATA_REF: [SharedDataRefBody],
  BLOCK_GROUP_ITEM: [BlockGroupItem],
  FREE_SPACE_INFO: [FreeSpaceInfo],
  DEV_EXTENT: [DevExtent],
  DEV_ITEM: [DevItem],
  CHUNK_ITEM: [ChunkItem, Stripe],
  QGROUP_STATUS: [QuotaStatus],
  QGROUP_INFO: [QgroupInfo],
  QGROUP_LIMIT: [QgroupLimit],
  RAID_STRIPE: [RaidStride],
  VERITY_DESC_ITEM: [VerityDescriptor],
};
const TYPE_NAMES = new Map(Object.entries(ItemType).map(([name, type]) => [type, name]));

/** Each gets a field's value, its width in bits, and a source of chance. */
const CHANGES = {
  'plus one': (value) => value + 1n,
  'plus a sector': (value) => value + 4096n,
  zero: () => 0n,
  'all ones': () => -1n,
  'one bit flipped': (value, bits, random) => value ^ (1n << BigInt(random(bits))),
};

/** Nothing depends on these fields, so one change is enough. */
const INERT = /time\.|^inode\.|uuid$|reserved|^[ug]id$|^sequence$|^[sr]transid$/i;

function fieldsOf(layout, at, prefix = '') {
  return Object.entries(layout.fields).flatMap(([name, field]) =>
    field.fields
      ? fieldsOf(field, at + layout.offsets[name], `${prefix}${name}.`)
      : [{ name: prefix + name, at: at + layout.offsets[name], size: Math.min(field.size, 8) }],
  );
}

/** What follows the declared fields, such as a name or a reference, is damaged at its start, after that, and at its end. */
function fieldsOfItem(leaf, slot, layouts) {
  const fields = fieldsOf(ItemHeader, leaf.entryAt(slot), 'header.');
  let at = leaf.dataAt(slot);
  const end = at + leaf.dataSize(slot);
  for (const layout of layouts) {
    fields.push(...fieldsOf(layout, at));
    at += layout.size;
  }
  const tail = [
    { name: 'tail.first', at, size: 1 },
    { name: 'tail.next', at: at + 1, size: 8 },
    { name: 'tail.last', at: end - 1, size: 1 },
  ];
  return [...fields, ...tail.filter((field) => at < end && field.at + field.size <= end)];
}

/** Items of one sort are damaged alike, so one stands for all. */
function sortOf(tree, leaf, slot) {
  const type = TYPE_NAMES.get(leaf.type(slot));
  const data = leaf.data(slot);
  if (type === 'EXTENT_DATA' && data.length !== FileExtentItem.size)
    return { sort: `${tree} inline ${leaf.objectid(slot) % 2}`, layouts: [FileExtentHead] };
  const variants = {
    INODE_ITEM: () => [leaf.objectid(slot) === 256, InodeItem.decode(data).mode >> 12],
    INODE_REF: () => leaf.objectid(slot) === 256,
    DIR_ITEM: () => [DirEntryHead.decode(data).location.type, DirEntryHead.decode(data).type],
    DIR_INDEX: () => [DirEntryHead.decode(data).location.type, DirEntryHead.decode(data).type],
    EXTENT_DATA: () => [FileExtentItem.decode(data).diskLength, FileExtentItem.decode(data).compression],
    ROOT_ITEM: () => leaf.objectid(slot),
    EXTENT_ITEM: () => ExtentItemHead.decode(data).flags,
    CHUNK_ITEM: () => ChunkItem.decode(data).type,
  };
  return { sort: `${tree} ${type} ${variants[type]?.()}`, layouts: LAYOUTS[type] ?? [] };
}

function* changesOf(place, block, fields, random) {
  for (const { name, at, size } of fields) {
    const word = Buffer.concat([block.bytes.subarray(at, at + size)], 8);
    const seen = new Set([word.readBigUInt64LE()]);
    for (const [how, change] of Object.entries(CHANGES)) {
      const value = BigInt.asUintN(8 * size, change(word.readBigUInt64LE(), 8 * size, random));
      if (seen.has(value) || (INERT.test(name) && how !== 'all ones')) continue;
      seen.add(value);
      const harm = (h) => {
        const bytes = Buffer.from(block.bytes);
        bytes.set(new Uint8Array(BigUint64Array.of(value).buffer, 0, size), at);
        rewrite(h, block, bytes);
      };
      yield { name: `${place} ${name}: ${how}`, harm };
    }
  }
}

function* mutationsOfBlock(tree, block, isNew, random) {
  const place = `tree ${tree} level ${block.level} block ${block.address}`;
  if (isNew(block.address)) yield { name: `${place}: lost`, harm: (h) => wipe(h, block.address) };
  if (isNew(`${tree} level ${block.level}`)) {
    const fields = fieldsOf(BlockHeader, 0, 'header.').filter(({ at }) => at > 0);
    if (block.level > 0) fields.push(...fieldsOf(KeyPointer, block.entryAt(1), 'pointer.'));
    yield* changesOf(place, block, fields, random);
  }
  for (let slot = 0; block.level === 0 && slot < block.count; slot++) {
    const { sort, layouts } = sortOf(tree, block, slot);
    if (!isNew(sort)) continue;
    const item = `tree ${tree} ${formatKey(block.key(slot))}`;
    yield { name: `${item}: removed`, harm: (h) => h.block(block, (leaf) => leaf.remove(slot)) };
    yield* changesOf(item, block, fieldsOfItem(block, slot, layouts), random);
  }
}

/** Each has a `name` and a `harm`. They come shuffled, so that any slice is a fair sample. */
export function mutationsOf(image, seed = 1) {
  const random = seededRandom(seed);
  const seen = new Set();
  const isNew = (id) => !seen.has(id) && Boolean(seen.add(id));
  const mutations = withForest([image], 'read', (forest) =>
    [TreeId.ROOT, TreeId.CHUNK, ...Array.from(forest.roots(), ({ key }) => key.objectid)].flatMap((tree) =>
      [...forest.tree(tree).walk()].flatMap((block) =>
        tree === TreeId.FS || block.owner !== TreeId.FS ? [...mutationsOfBlock(tree, block, isNew, random)] : [],
      ),
    ),
  );
  return mutations
    .map((mutation) => [random(2 ** 30), mutation])
    .sort(([left], [right]) => left - right)
    .map(([, mutation]) => mutation);
}

/** Of the second specimen, those that the first has nothing like. */
export function rareMutationsOf(image) {
  return mutationsOf(image).filter(({ name }) =>
    /^tree (2|5|10|11) |TEMPORARY_ITEM|DEV_REPLACE|PERSISTENT_ITEM/.test(name),
  );
}
