// Sorts what a scan of disks found into file systems.
import type { Uuid } from '../../base/environment.js';
import { unlessDamaged } from '../../base/errors.js';
import { type Device, peekBytes } from '../../device/device.js';
import type { FoundDevice } from '../../device/open-devices.js';
import {
  decodeSuperblock,
  metadataUuidOf,
  type Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
} from '../../format/superblock.js';
import { BlockIndex } from './block-index.js';
import type { BlockFormat } from './find-blocks.js';
import { chunksOfAnyAge, type DevicePlace, DiskBlocks, placeDevices } from './place-devices.js';
import type { ScanRecord } from './scan-disks.js';
import { standInDevItem, standInSuperblock } from './stand-in.js';

export interface FoundFileSystem extends BlockFormat {
  /** The one that users see. Without a superblock, that is the one in the blocks. */
  readonly uuid: Uuid;
  /** With each copy. */
  readonly blockCount: number;
  readonly generations: { readonly oldest: number; readonly newest: number };
  readonly devices: readonly FoundDevice[];
}

interface FoundSuperblock extends DevicePlace {
  readonly superblock: Superblock;
}

/** The newest first, and of a generation the first copy, which alone names the log. */
function superblocksIn(records: readonly ScanRecord[], disks: readonly Device[]): FoundSuperblock[] {
  const found = records.flatMap(({ disk, superblocks }) =>
    superblocks.flatMap((offset) => {
      const superblock = unlessDamaged(() => decodeSuperblock(peekBytes(disks[disk], offset, SUPERBLOCK_SIZE)));
      if (!superblock || !SUPERBLOCK_OFFSETS.includes(superblock.offset)) return [];
      const start = disks[disk].zones ? 0 : offset - superblock.offset;
      return start < 0 ? [] : [{ disk, start, devid: superblock.device.devid, superblock }];
    }),
  );
  return found.sort(
    ({ superblock: left }, { superblock: right }) => right.generation - left.generation || left.offset - right.offset,
  );
}

function fileSystemOf(
  format: BlockFormat,
  rows: readonly Uint8Array[][],
  superblocks: readonly FoundSuperblock[],
  disks: readonly Device[],
): FoundFileSystem {
  const index = new BlockIndex(rows.map((ofDisk, disk) => ({ devid: disk, start: 0, rows: ofDisk })));
  const blocks = new DiskBlocks(disks, format, index);
  const chunks = chunksOfAnyAge(blocks);
  const places = placeDevices(blocks, chunks, superblocks);
  const own = places.map(
    ({ disk, start, devid }) =>
      superblocks.find((found) => found.disk === disk && found.start === start && found.devid === devid)?.superblock,
  );
  const items = places.map((place, at) => own[at]?.device ?? standInDevItem(blocks, chunks, place));
  const model =
    superblocks.find(({ superblock }) => own.includes(superblock))?.superblock ?? standInSuperblock(blocks, items);
  const devices = places.map(({ disk, start }, at) => ({
    disk,
    start,
    superblock: own[at] ?? { ...model, device: items[at] },
    isStandIn: !own[at],
    rows: rows[disk],
  }));
  return {
    ...format,
    uuid: model.fsid,
    blockCount: index.count,
    generations: { oldest: index.oldest, newest: index.newest },
    devices,
  };
}

/** The one with the most blocks first. */
export function fileSystemsIn(records: readonly ScanRecord[], disks: readonly Device[]): FoundFileSystem[] {
  const groups = new Map<string, { format: BlockFormat; rows: Uint8Array[][] }>();
  for (const { disk, blocks } of records) {
    for (const { rows, ...format } of blocks.filter(({ rows }) => rows.length > 0)) {
      const id = `${format.fsid} ${format.nodeSize} ${format.checksumType}`;
      if (!groups.has(id)) groups.set(id, { format, rows: disks.map(() => []) });
      groups.get(id)?.rows[disk].push(rows);
    }
  }
  const superblocks = superblocksIn(records, disks);
  return Array.from(groups.values(), ({ format, rows }) => {
    const isOwn = ({ superblock }: FoundSuperblock): boolean =>
      metadataUuidOf(superblock) === format.fsid &&
      superblock.nodeSize === format.nodeSize &&
      superblock.checksumType === format.checksumType;
    return fileSystemOf(format, rows, superblocks.filter(isOwn), disks);
  }).sort((left, right) => right.blockCount - left.blockCount);
}
