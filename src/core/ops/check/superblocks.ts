import { DamageError, orDamage } from '../../base/errors.js';
import { ChunkItem, chunkItemSize, type DevItem, encodeChunk, GroupFlag } from '../../format/chunk-items.js';
import { DiskKey, ObjectId, TreeId } from '../../format/key.js';
import { metadataUuidOf, systemChunksOf } from '../../format/superblock.js';
import { type ItemFault, unless, wrongValue } from '../../format/tree-checker/context.js';
import { superblockFaults } from '../../format/tree-checker/superblock-faults.js';
import { isMetadataDump } from '../../volume/metadata-dump.js';
import { readSuperblockCopy, superblockStoreOf } from '../../volume/superblock-store.js';
import type { CheckContext } from './context.js';

export function checkSuperblockCopies(context: CheckContext, devices: ReadonlyMap<number, DevItem>): void {
  for (const [devid, { device, superblock }] of context.volume.members) {
    const size = Math.min(device.size, devices.get(devid)?.totalBytes ?? superblock.device.totalBytes);
    const count = isMetadataDump(context.volume) ? 1 : superblockStoreOf(device).copyCount(size);
    for (let copy = 0; copy < count; copy++) {
      const found = readSuperblockCopy(device, copy);
      const report = (code: 'superblock-copy' | 'superblock-copy-old', fault: string): void =>
        context.report({ code, devid, copy, message: `copy ${copy} on ${device.name}: ${fault}` });
      if (found instanceof DamageError) report('superblock-copy', found.message);
      else if (found.fsid !== superblock.fsid || found.device.devid !== devid)
        report('superblock-copy', 'it belongs to another device');
      else if (found.generation !== superblock.generation)
        report('superblock-copy-old', `it has generation ${found.generation}, not ${superblock.generation}`);
      else if (found.root !== superblock.root || found.chunkRoot !== superblock.chunkRoot)
        report('superblock-copy', 'it names other roots for the same generation');
    }
  }
}

/** A root that the user chose is no finding. */
export function checkRoots(context: CheckContext): void {
  const { chunkTree, rootTree } = context.volume.recovery;
  for (const [tree, found] of [
    [TreeId.CHUNK, chunkTree],
    [TreeId.ROOT, rootTree],
  ] as const) {
    if (found?.fault === undefined) continue;
    const origin = found.source === 'rebuilt' ? 'one rebuilt in memory' : `one from a ${found.source}`;
    const message = `${found.fault}; ${origin}, of generation ${found.generation}, was checked instead`;
    context.report({ code: 'root-recovered', tree, block: found.replaced.address, message });
  }
}

function systemChunkFault({ volume }: CheckContext): ItemFault | undefined {
  const field = 'systemChunkArray';
  const listed = orDamage(() => systemChunksOf(volume.superblock));
  if (listed instanceof DamageError) return { field, message: listed.message };
  // These two fields are not part of a decoded chunk, but Linux looks at them.
  let at = DiskKey.size;
  for (const { type, stripes } of listed) {
    const { sectorSize, subStripes } = ChunkItem.read(volume.superblock.systemChunkArray, at);
    if (sectorSize !== volume.sectorSize || (type & GroupFlag.RAID10 && subStripes !== 2))
      return { field, message: 'one of its system chunks has a wrong sector size or count of mirrors' };
    at += chunkItemSize(stripes.length) + DiskKey.size;
  }
  const system = [...volume.chunks].filter(({ type }) => type & GroupFlag.SYSTEM);
  const isSame = (chunk: (typeof system)[number]): boolean =>
    listed.some((other) => other.start === chunk.start && encodeChunk(other, 0).equals(encodeChunk(chunk, 0)));
  if (listed.length === system.length && system.every(isSame)) return undefined;
  return { field, message: 'its list of system chunks differs from the chunk tree' };
}

/** `bytesUsed` is what the extents come to, if that is certain. */
export function checkSuperblockFields(
  context: CheckContext,
  devices: ReadonlyMap<number, DevItem>,
  bytesUsed: number | undefined,
): void {
  const { superblock, sectorSize } = context.volume;
  const report = (fault: ItemFault | undefined, expected?: number): void =>
    fault && context.report({ code: 'superblock-field', ...fault, expected });
  if (bytesUsed !== undefined && !context.volume.recovery.rootTree)
    report(unless(bytesUsed, 'bytesUsed', superblock.bytesUsed), bytesUsed);
  if (superblock.device.fsid !== metadataUuidOf(superblock))
    report({ field: 'device', message: 'its device item belongs to another file system' });
  for (const fault of superblockFaults(superblock)) report(fault);
  const rootDir = unless(ObjectId.ROOT_TREE_DIR, 'rootDirObjectid', superblock.rootDirObjectid);
  if (rootDir) context.report({ code: 'superblock-root-dir', ...rootDir });
  if (context.blindSpot(TreeId.CHUNK)) return;
  report(systemChunkFault(context));
  report(unless(devices.size, 'deviceCount', superblock.deviceCount), devices.size);
  const sizes = Array.from(devices.values(), ({ totalBytes }) => totalBytes);
  const [expected, found] = [sizes.reduce((sum, size) => sum + size, 0), superblock.totalBytes];
  if (found < expected) report(wrongValue('totalBytes', found, `less than the ${expected} of its devices`), expected);
  else if (!isMetadataDump(context.volume) && (found > expected || sizes.some((size) => size % sectorSize !== 0))) {
    const message = `it counts ${found} bytes, and its devices have ${sizes.join(', ')}`;
    context.report({ code: 'superblock-sizes', field: 'totalBytes', expected, found, message });
  }
}
