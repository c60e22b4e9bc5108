// Devices, and the stripes of the chunks on them.
import { chunkKey, deviceExtentItems } from '../../../alloc/chunks.js';
import { NULL_UUID } from '../../../base/environment.js';
import { RangeSet } from '../../../base/ranges.js';
import { formatSize } from '../../../base/sizes.js';
import { DevExtent, deviceExtentLength, DevItem } from '../../../format/chunk-items.js';
import { formatKey, ItemType, ObjectId, TreeId } from '../../../format/key.js';
import { unless } from '../../../format/tree-checker/context.js';
import { describeDivergence } from '../../../recovery/divergence.js';
import type { SoundItems } from '../../../tree/sound-items.js';
import type { CheckContext } from '../context.js';

export function readDevItems(context: SoundItems): Map<number, DevItem> {
  const items = context.itemsOfType(TreeId.CHUNK, ObjectId.DEV_ITEMS, ItemType.DEV_ITEM);
  return new Map(Array.from(items, ({ data }) => DevItem.decode(data)).map((item) => [item.devid, item]));
}

export function checkPresence(context: CheckContext, devices: ReadonlyMap<number, DevItem>): void {
  const { members, superblock } = context.volume;
  for (const { devid, uuid, totalBytes } of devices.values()) {
    const member = members.get(devid);
    if (!member) {
      context.report({
        code: 'device-missing',
        devid,
        message: `it has the UUID ${uuid} and ${formatSize(totalBytes)}`,
      });
      continue;
    }
    const { name, size } = member.device;
    if (context.volume.recovery.diverged.includes(devid)) {
      context.report({ code: 'device-diverged', devid, message: describeDivergence(context.volume) });
    } else if (member.isStale) {
      const [expected, found] = [superblock.generation, member.superblock.generation];
      context.report({
        // Whatever else it has missed shows as bad copies.
        code: found === expected - 1 ? 'device-behind' : 'device-stale',
        devid,
        expected,
        found,
        message: `${name} has generation ${found}, not ${expected}`,
      });
    }
    if (size < totalBytes)
      context.report({
        code: 'device-too-small',
        devid,
        expected: totalBytes,
        found: size,
        message: `${name} has ${size} bytes, not ${totalBytes}`,
      });
  }
}

export function checkStripes(context: CheckContext, devices: ReadonlyMap<number, DevItem>): void {
  const { chunks, members, sectorSize } = context.volume;
  const isBlind = context.blindSpot(TreeId.CHUNK) !== undefined;
  const taken = new Map(Array.from(devices.keys(), (devid) => [devid, { ranges: new RangeSet(), bytes: 0 }]));
  for (const chunk of chunks) {
    const length = deviceExtentLength(chunk);
    const about = { code: 'chunk-misplaced', tree: TreeId.CHUNK, key: chunkKey(chunk) } as const;
    if (!context.get(TreeId.CHUNK, about.key))
      context.reportMissing(TreeId.CHUNK, about.key, 'chunks', {
        ...about,
        message: 'the chunk tree lacks this chunk',
      });
    for (const { devid, offset, deviceUuid } of chunk.stripes) {
      const [device, use] = [devices.get(devid), taken.get(devid)];
      const report = (fault: string): void =>
        context.report({ ...about, devid, message: `its stripe at ${offset} ${fault}` });
      if (!device || !use) {
        if (!isBlind) report('is on a device that has no item');
        continue;
      }
      if (deviceUuid !== device.uuid) report('has the UUID of another device');
      else if (offset % sectorSize !== 0 || length % sectorSize !== 0) report('is not made of whole sectors');
      else if (offset + length > device.totalBytes) report(`ends beyond the device's ${device.totalBytes} bytes`);
      else if (use.ranges.overlaps(offset, offset + length)) report('overlaps another');
      use.ranges.add(offset, offset + length);
      use.bytes += length;
    }
  }
  for (const { devid, bytesUsed: found, uuid } of devices.values()) {
    const expected = taken.get(devid)?.bytes ?? 0;
    const about = {
      tree: TreeId.CHUNK,
      key: { objectid: ObjectId.DEV_ITEMS, type: ItemType.DEV_ITEM, offset: devid },
      devid,
    };
    if (found !== expected && !isBlind)
      context.report({
        code: 'device-usage',
        ...about,
        expected,
        found,
        message: `it counts ${found} bytes, where its stripes take ${expected}`,
      });
    if ((members.get(devid)?.superblock.device.uuid ?? uuid) !== uuid)
      context.report({
        code: 'item-invalid',
        ...about,
        field: 'uuid',
        message: 'its UUID is not that in the superblock of the device',
      });
  }
  checkDeviceExtents(context, isBlind);
}

function checkDeviceExtents(context: CheckContext, mayLackChunks: boolean): void {
  const derived = [...context.volume.chunks].flatMap((chunk) => deviceExtentItems(chunk, NULL_UUID));
  const wanted = new Map(derived.map((item) => [formatKey(item.key), item]));
  for (const { key, data, block } of context.items(TreeId.DEV)) {
    if (key.type !== ItemType.DEV_EXTENT) continue;
    const about = { code: 'device-extent', tree: TreeId.DEV, block, key } as const;
    const item = wanted.get(formatKey(key));
    wanted.delete(formatKey(key));
    if (!item) {
      if (!mayLackChunks) context.report({ ...about, message: 'no chunk has a stripe here' });
      continue;
    }
    const [expected, found] = [DevExtent.decode(item.data), DevExtent.decode(data)];
    const [fault] = (['chunkTree', 'chunkObjectid', 'chunkOffset', 'length'] as const).flatMap(
      (field) => unless(expected[field], field, found[field]) ?? [],
    );
    if (fault) context.report({ ...about, ...fault });
  }
  for (const { key, data } of wanted.values()) {
    const message = `a stripe of the chunk at ${DevExtent.decode(data).chunkOffset} has no device extent`;
    context.reportMissing(TreeId.DEV, key, 'stripes', { code: 'device-extent', message });
  }
}
