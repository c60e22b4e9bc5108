import { type ByteString, readByteString, toBuffer } from '../base/byte-string.js';
import { DamageError } from '../base/errors.js';
import { NULL_UUID, type Uuid } from '../base/environment.js';
import { readU64 } from '../base/numbers.js';
import { InodeItem } from './inode-items.js';
import { DiskKey, ItemType, key, type Key } from './key.js';
import { logical, raw, struct, time, u16, u32, u64, u8, uuid, type ValueOf } from './struct.js';

/** Test these with `hasFlag`. */
export const RootFlag = { READ_ONLY: 1, DEAD: 2 ** 48 } as const;

/** `btrfs_root_item` */
export const RootItem = struct('root item', {
  inode: InodeItem,
  generation: u64,
  rootDirId: u64,
  address: logical,
  byteLimit: u64,
  bytesUsed: u64,
  lastSnapshot: u64,
  flags: u64,
  refs: u32,
  dropProgress: DiskKey,
  dropLevel: u8,
  level: u8,
  generationV2: u64,
  uuid,
  parentUuid: uuid,
  receivedUuid: uuid,
  ctransid: u64,
  otransid: u64,
  stransid: u64,
  rtransid: u64,
  ctime: time,
  otime: time,
  stime: time,
  rtime: time,
  reserved: raw(64),
});
export type RootItem = ValueOf<typeof RootItem>;

/** Before Linux 3.6 a root item ended here. */
export const LEGACY_ROOT_ITEM_SIZE = RootItem.offsets.generationV2;

/** Takes the legacy form too; the fields that it lacks are zero. */
export function decodeRootItem(data: Buffer): RootItem {
  return RootItem.decode(data.length === LEGACY_ROOT_ITEM_SIZE ? Buffer.concat([data], RootItem.size) : data);
}

/** Linux has begun to free this tree, and the blocks before `dropProgress` may be gone. */
export function isHalfDropped({ refs, dropProgress }: RootItem): boolean {
  return refs === 0 && dropProgress.objectid !== 0;
}

/** `btrfs_root_ref` */
export const RootRefHead = struct('root reference', { folder: u64, index: u64, nameLength: u16 });

/** Where a subvolume has its name: the data of a ROOT_REF and of its ROOT_BACKREF. */
export interface RootRef {
  readonly folder: number;
  readonly index: number;
  readonly name: ByteString;
}

export function decodeRootRef(data: Buffer): RootRef {
  const { folder, index, nameLength } = RootRefHead.decode(data);
  if (RootRefHead.size + nameLength > data.length) throw new DamageError('a name runs past the end of its item');
  return { folder, index, name: readByteString(data, RootRefHead.size, nameLength) };
}

export function encodeRootRef({ folder, index, name }: RootRef): Buffer {
  return Buffer.concat([RootRefHead.encode({ folder, index, nameLength: name.length }), toBuffer(name)]);
}

/** The keys in the UUID tree whose items list a subvolume: by its own UUID, and by the one it was received as. */
export function uuidKeysOf(item: RootItem): Key[] {
  const keyOf = (value: Uuid, type: number): Key[] => {
    const bytes = Buffer.alloc(uuid.size);
    uuid.write(bytes, 0, value);
    return value === NULL_UUID ? [] : [key(readU64(bytes, 0), type, readU64(bytes, 8))];
  };
  return [
    ...keyOf(item.uuid, ItemType.UUID_KEY_SUBVOL),
    ...keyOf(item.receivedUuid, ItemType.UUID_KEY_RECEIVED_SUBVOL),
  ];
}
