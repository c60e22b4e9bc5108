// How btrfs-progs writes keys, ids, flags and times, and how to read its keys and ids back.
import type { Time } from '../../../base/environment.js';
import { UsageError } from '../../../base/errors.js';
import { getOrMake } from '../../../base/maps.js';
import { MAX_U64, u64, type U64 } from '../../../base/numbers.js';
import { GROUP_KIND_MASK, GroupFlag, PROFILES } from '../../../format/chunk-items.js';
import { flagNames } from '../../../format/features.js';
import { ItemType, itemTypeName, key, type Key, ObjectId, TreeId } from '../../../format/key.js';
import type { Exact } from '../../../format/struct.js';
import { formatQuotaGroup, QUOTA_LEVEL_SHIFT } from '../../../refs/quota-groups.js';
import { type EncodedText, encodeText, type TextSink } from '../trees/text-sink.js';

const ID_NAMES = new Map<U64, string>([
  ...Object.entries(TreeId).map(([name, id]) => [id, `${name}_TREE`] as const),
  [TreeId.LOG, 'TREE_LOG'],
  [TreeId.RELOC, 'TREE_RELOC'],
  [ObjectId.LOG_FIXUP, 'LOG_FIXUP'],
  [ObjectId.ROOT_TREE_DIR, 'ROOT_TREE_DIR'],
  [ObjectId.BALANCE, 'BALANCE'],
  [ObjectId.ORPHAN, 'ORPHAN'],
  [ObjectId.EXTENT_CSUM, 'EXTENT_CSUM'],
  [ObjectId.FREE_SPACE, 'FREE_SPACE'],
  [ObjectId.FREE_INO, 'FREE_INO'],
  [u64(-255n), 'MULTIPLE'],
  [MAX_U64, '-1'],
]);

const TYPE_NAMES = Array.from({ length: 256 }, (_, type) => encodeText(itemTypeName(type)));
const MAX_REMEMBERED = 4096;

export function hex(value: U64, digits = 1): string {
  return `0x${value.toString(16).padStart(digits, '0')}`;
}

/** The name of a tree or another fixed object, else its number. */
export function idText(id: U64): string | U64 {
  return typeof id === 'number' && id >= ObjectId.FIRST_FREE ? id : (ID_NAMES.get(id) ?? id);
}

export function objectidText({ objectid, type }: Exact<Key>): string | U64 {
  switch (type) {
    case ItemType.PERSISTENT_ITEM:
      return objectid === ObjectId.DEV_STATS ? 'DEV_STATS' : objectid;
    case ItemType.DEV_EXTENT:
      return objectid;
    case ItemType.DEV_ITEM:
      return objectid === ObjectId.DEV_ITEMS ? 'DEV_ITEMS' : idText(objectid);
    case ItemType.CHUNK_ITEM:
      return objectid === ObjectId.FIRST_CHUNK ? 'FIRST_CHUNK_TREE' : idText(objectid);
    case ItemType.QGROUP_RELATION:
      return formatQuotaGroup(objectid);
    case ItemType.UUID_KEY_SUBVOL:
    case ItemType.UUID_KEY_RECEIVED_SUBVOL:
      return hex(objectid, 16);
    default:
      return idText(objectid);
  }
}

export function offsetText({ objectid, type, offset }: Exact<Key>): string | U64 {
  switch (type) {
    case ItemType.QGROUP_RELATION:
    case ItemType.QGROUP_INFO:
    case ItemType.QGROUP_LIMIT:
      return formatQuotaGroup(offset);
    case ItemType.UUID_KEY_SUBVOL:
    case ItemType.UUID_KEY_RECEIVED_SUBVOL:
      return hex(offset, 16);
    case ItemType.ROOT_ITEM:
      return objectid === TreeId.RELOC ? idText(offset) : offset;
    default:
      return typeof offset === 'bigint' && offset === MAX_U64 ? '-1' : offset;
  }
}

export function typeText({ objectid, type }: Exact<Key>): string | EncodedText {
  return type === 0 && objectid === ObjectId.FREE_SPACE ? 'UNTYPED' : TYPE_NAMES[Number(type)];
}

export function putKey(out: TextSink, value: Exact<Key>): void {
  out.put`key (${objectidText(value)} ${typeText(value)} ${offsetText(value)})`;
}

/** Keeps recent results, since neighbouring items have much the same modes, flags and times. */
export function remembering<T>(textOf: (value: U64) => T): (value: U64) => T {
  const recent = new Map<U64, T>();
  return (value) => {
    if (recent.size >= MAX_REMEMBERED) recent.clear();
    return recent.get(value) ?? getOrMake(recent, value, () => textOf(value));
  };
}

/** As in `NODATASUM|NODATACOW`. */
export function flagList(known: Readonly<Record<string, number>>): (flags: U64) => string {
  return remembering((flags) => flagNames(flags, known).join('|'));
}

/** As in `0x3(NODATASUM|NODATACOW)`. */
export function flagWord(known: Readonly<Record<string, number>>, none = 'none'): (flags: U64) => string {
  return remembering((flags) => `${hex(flags)}(${flagNames(flags, known).join('|') || none})`);
}

/** As in `DATA|METADATA`. */
export function groupKindText(flags: number): string {
  const { DATA, METADATA, SYSTEM } = GroupFlag;
  const kinds = Object.entries({ DATA, METADATA, SYSTEM }).filter(([, flag]) => flags & flag);
  return kinds.map(([name]) => name).join('|');
}

/** As in `METADATA|DUP`. */
export function groupFlagsText(flags: U64): string {
  const kind = Number(BigInt(flags) & BigInt(GROUP_KIND_MASK));
  const rest = u64(BigInt(flags) - BigInt(kind));
  return `${groupKindText(kind)}|${PROFILES.find(({ flag }) => flag === rest)?.name ?? `UNKNOWN.${hex(rest)}`}`;
}

function localDate(seconds: U64): string {
  const date = new Date(Number(BigInt.asIntN(64, BigInt(seconds))) * 1000);
  if (Number.isNaN(date.getTime())) return 'out of range';
  const [month, day, ...clock] = [
    date.getMonth() + 1,
    date.getDate(),
    date.getHours(),
    date.getMinutes(),
    date.getSeconds(),
  ].map((part) => String(part).padStart(2, '0'));
  return `${date.getFullYear()}-${month}-${day} ${clock.join(':')}`;
}

export const dateText = remembering((seconds) => encodeText(localDate(seconds)));

export function putTime(out: TextSink, label: string, { sec, nsec }: Exact<Time>): void {
  out.put`\t\t${label} ${sec}.${nsec} (${dateText(sec)})\n`;
}

const IDS_BY_NAME = new Map<string, U64>([
  ...Object.entries(ObjectId),
  ...Array.from(ID_NAMES, ([id, name]) => [name, id] as const),
  ['DEVICE_TREE', TreeId.DEV],
  ['CHECKSUM_TREE', TreeId.CSUM],
  ['LOG_TREE', TreeId.LOG],
  ['RELOC_TREE', TreeId.RELOC],
  ['FIRST_CHUNK_TREE', ObjectId.FIRST_CHUNK],
]);

/** Decimal, negative, hexadecimal, or a quota group such as 1/100. */
function parseNumber(text: string): U64 | undefined {
  const [, level, id] = /^(?:(\d+)\/)?(-?\d+|0x[\da-f]+)$/i.exec(text) ?? [];
  const value = id === undefined ? undefined : (BigInt(level ?? 0) << QUOTA_LEVEL_SHIFT) + BigInt(id);
  return value === undefined || value > MAX_U64 || value < -MAX_U64 ? undefined : u64(value);
}

/** Takes a number, or a name in either case and with or without its `_tree`. */
export function parseTreeId(text: string): U64 {
  const name = text
    .toUpperCase()
    .replace(/[- ]/g, '_')
    .replace(/_OBJECTID$/, '');
  const id = parseNumber(text) ?? IDS_BY_NAME.get(`${name}_TREE`) ?? IDS_BY_NAME.get(name);
  if (id !== undefined) return id;
  const names = Object.keys(TreeId).join(', ').toLowerCase();
  throw new UsageError(`"${text}" is no tree`, `Give a tree's number, or one of: ${names}.`);
}

function parseType(text: string): number | undefined {
  const name = text.toUpperCase().replace(/^UNKNOWN\./, '');
  const type = Object.hasOwn(ItemType, name) ? ItemType[name as keyof typeof ItemType] : parseNumber(name);
  return name === 'UNTYPED' ? 0 : typeof type === 'number' && type <= 255 ? type : undefined;
}

/** Reads `257`, `257,EXTENT_DATA` or a key as a dump shows it. The parts that are left out come from `rest`. */
export function parseKey(text: string, rest: Key): Key {
  const parts = text.split(/[\s,()]+/).filter((part) => part !== '');
  const parseId = (part: string): U64 | undefined => parseNumber(part) ?? IDS_BY_NAME.get(part.toUpperCase());
  const objectid = parts.length > 0 && parts.length <= 3 ? parseId(parts[0]) : undefined;
  const type = parts.length > 1 ? parseType(parts[1]) : rest.type;
  const offset = parts.length > 2 ? parseId(parts[2]) : rest.offset;
  if (objectid !== undefined && type !== undefined && offset !== undefined) return key(objectid, type, offset);
  throw new UsageError(`"${text}" is no key`, 'Give OBJECTID[,TYPE[,OFFSET]], as in 257,EXTENT_DATA,0.');
}
