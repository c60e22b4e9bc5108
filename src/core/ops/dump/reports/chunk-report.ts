import type { Uuid } from '../../../base/environment.js';
import { ascending, type U64 } from '../../../base/numbers.js';
import { DevItem, deviceExtentLength } from '../../../format/chunk-items.js';
import { ItemType, key, ObjectId, TreeId } from '../../../format/key.js';
import { DevStats } from '../../../format/space-items.js';
import type { Exact } from '../../../format/struct.js';
import { usedBytes } from '../../../alloc/block-groups.js';
import type { Forest } from '../../../tree/forest.js';
import { decodeExact } from '../items/item-view.js';
import { groupKindText } from '../items/notation.js';
import { type OnDamage, orNull } from '../on-damage.js';

// In these reports a 64-bit value is a bigint, and so a string in JSON. What damage hides is null.

export interface ChunkReport {
  readonly start: bigint;
  readonly length: bigint;
  readonly type: string;
  readonly profile: string;
  readonly used: bigint | null;
  /** What each stripe takes on its device. */
  readonly stripeLength: bigint;
  readonly stripes: readonly { readonly devid: bigint; readonly offset: bigint }[];
}

export interface DeviceReport {
  readonly devid: bigint;
  readonly uuid: Uuid;
  readonly path: string | null;
  readonly state: 'present' | 'missing' | 'stale' | 'seed';
  readonly generation: bigint | null;
  /** How much of the device the file system may use. */
  readonly size: bigint;
  /** That of the file, partition or drive. */
  readonly deviceSize: bigint | null;
  readonly allocated: bigint;
  /** As Linux has counted them. Null too if it never has. */
  readonly errors: Readonly<Record<'write' | 'read' | 'flush' | 'corruption' | 'generation', bigint>> | null;
}

export function reportChunks(forest: Forest, onDamage: OnDamage): ChunkReport[] {
  return Array.from(forest.volume.chunks, (chunk) => ({
    start: BigInt(chunk.start),
    length: BigInt(chunk.length),
    type: groupKindText(chunk.type),
    profile: chunk.profile.name,
    used: orNull(onDamage, () => BigInt(usedBytes(forest, chunk))),
    stripeLength: BigInt(Math.floor(deviceExtentLength(chunk))),
    stripes: chunk.stripes.map(({ devid, offset }) => ({ devid: BigInt(devid), offset: BigInt(offset) })),
  }));
}

function errorCounts(forest: Forest, devid: U64): DeviceReport['errors'] {
  const data = forest.tree(TreeId.DEV).get(key(ObjectId.DEV_STATS, ItemType.PERSISTENT_ITEM, devid));
  if (!data) return null;
  const stats = DevStats.decode(data);
  return {
    write: BigInt(stats.writeErrors),
    read: BigInt(stats.readErrors),
    flush: BigInt(stats.flushErrors),
    corruption: BigInt(stats.corruptionErrors),
    generation: BigInt(stats.generationErrors),
  };
}

/** Where the chunk tree cannot tell of a device, its own superblock does. */
export function reportDevices(forest: Forest, onDamage: OnDamage): DeviceReport[] {
  const { members } = forest.volume;
  const items = new Map<U64, Exact<DevItem>>(
    Array.from(members, ([devid, { superblock }]) => [devid, superblock.device]),
  );
  for (const { data } of forest.tree(TreeId.CHUNK).itemsOfType(ObjectId.DEV_ITEMS, ItemType.DEV_ITEM, onDamage)) {
    const item = orNull(onDamage, () => decodeExact(DevItem, data));
    if (item) items.set(item.devid, item);
  }
  return [...items.values()]
    .sort((left, right) => ascending(left.devid, right.devid))
    .map(({ devid, uuid, totalBytes, bytesUsed }) => {
      const member = members.get(Number(devid));
      return {
        devid: BigInt(devid),
        uuid,
        path: member?.device.name ?? null,
        state: !member ? 'missing' : member.isSeed ? 'seed' : member.isStale ? 'stale' : 'present',
        generation: member ? BigInt(member.superblock.generation) : null,
        size: BigInt(totalBytes),
        deviceSize: member ? BigInt(member.device.size) : null,
        allocated: BigInt(bytesUsed),
        errors: orNull(onDamage, () => errorCounts(forest, devid)),
      };
    });
}
