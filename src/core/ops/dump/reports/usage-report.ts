import type { Uuid } from '../../../base/environment.js';
import { display } from '../../../base/byte-string.js';
import { compressionName } from '../../../format/codecs/compression.js';
import { isSubvolumeId, ItemType } from '../../../format/key.js';
import type { TreeBlock } from '../../../format/tree-block.js';
import { decodeFileExtent } from '../../../fs/read/extent-map.js';
import type { Forest } from '../../../tree/forest.js';
import { type ChunkReport, type DeviceReport, reportChunks, reportDevices } from './chunk-report.js';
import { type OnDamage, orNull } from '../on-damage.js';
import { SectorSet } from '../trees/sector-set.js';
import { exactSuperblock } from './superblock-copies.js';
import { allRoots } from '../trees/tree-roots.js';
import { treeSearch } from '../trees/tree-search.js';

/** All chunks of one type and profile. */
export interface SpaceUsage {
  readonly type: string;
  readonly profile: string;
  size: bigint;
  used: bigint | null;
  /** With all copies and parity. */
  onDevices: bigint;
}

export interface CompressionUsage {
  /** An algorithm, `none` or `preallocated`. */
  readonly compression: string;
  readonly extents: number;
  readonly stored: bigint;
  readonly uncompressed: bigint;
}

export interface DeviceUsage extends Pick<DeviceReport, 'devid' | 'path' | 'size' | 'allocated'> {
  /** Its share of what is used in its chunks. */
  readonly used: bigint | null;
}

export interface UsageReport {
  readonly label: string;
  readonly fsid: Uuid;
  readonly size: bigint;
  readonly allocated: bigint;
  readonly unallocated: bigint;
  /** Without copies and parity. */
  readonly used: bigint;
  readonly spaces: readonly SpaceUsage[];
  /** Null if it was not asked for. */
  readonly compression: readonly CompressionUsage[] | null;
  readonly devices: readonly DeviceUsage[];
}

function plus(left: bigint | null, right: bigint | null): bigint | null {
  return left === null || right === null ? null : left + right;
}

function spacesOf(chunks: readonly ChunkReport[]): SpaceUsage[] {
  const spaces = new Map<string, SpaceUsage>();
  for (const { type, profile, length, used, stripeLength, stripes } of chunks) {
    const space = spaces.get(type + profile) ?? { type, profile, size: 0n, used: 0n, onDevices: 0n };
    spaces.set(type + profile, space);
    space.size += length;
    space.used = plus(space.used, used);
    space.onDevices += stripeLength * BigInt(stripes.length);
  }
  return [...spaces.values()].sort((left, right) => (left.type < right.type ? -1 : Number(left.type > right.type)));
}

function usedOn(devid: bigint, chunks: readonly ChunkReport[]): bigint | null {
  let sum: bigint | null = 0n;
  for (const { used, length, stripeLength, stripes } of chunks) {
    for (const stripe of stripes) if (stripe.devid === devid) sum = plus(sum, used && (used * stripeLength) / length);
  }
  return sum;
}

/** Each extent of each subvolume once, and whole, however many files have parts of it. */
function compressionOf(forest: Forest, onDamage: OnDamage): CompressionUsage[] {
  const counted = new SectorSet(forest.volume.sectorSize);
  const sums = new Map<string, { extents: number; stored: number; uncompressed: number }>();
  const inLeaf = (leaf: TreeBlock): [] => {
    for (let slot = 0; slot < leaf.count; slot++) {
      const extent =
        leaf.type(slot) === ItemType.EXTENT_DATA && orNull(onDamage, () => decodeFileExtent(leaf.item(slot)));
      if (!extent || extent.kind === 'hole' || !(extent.inline || counted.add(extent.diskAddress))) continue;
      const name = extent.kind === 'preallocated' ? extent.kind : compressionName(extent.compression);
      const sum = sums.get(name) ?? { extents: 0, stored: 0, uncompressed: 0 };
      sums.set(name, sum);
      sum.extents++;
      sum.stored += extent.inline?.length ?? extent.diskLength;
      sum.uncompressed += extent.ramBytes;
    }
    return [];
  };
  const search = treeSearch(forest, { inLeaf }, onDamage);
  for (const root of allRoots(forest, onDamage)) if (isSubvolumeId(root.id)) search(root);
  return [...sums]
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([compression, { extents, stored, uncompressed }]) => ({
      compression,
      extents,
      stored: BigInt(stored),
      uncompressed: BigInt(uncompressed),
    }));
}

/** The figures on compression cost a pass over every subvolume's tree. */
export function reportUsage(forest: Forest, withCompression: boolean, onDamage: OnDamage): UsageReport {
  const { label, fsid, bytesUsed } = exactSuperblock(forest.volume);
  const chunks = reportChunks(forest, onDamage);
  const devices = reportDevices(forest, onDamage).map(({ devid, path, size, allocated }) => ({
    devid,
    path,
    size,
    allocated,
    used: usedOn(devid, chunks),
  }));
  const size = devices.reduce((sum, device) => sum + device.size, 0n);
  const allocated = devices.reduce((sum, device) => sum + device.allocated, 0n);
  return {
    label: display(label),
    fsid,
    size,
    allocated,
    unallocated: size - allocated,
    used: BigInt(bytesUsed),
    spaces: spacesOf(chunks),
    compression: withCompression ? compressionOf(forest, onDamage) : null,
    devices,
  };
}
