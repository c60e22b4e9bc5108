// The items of the chunk, device and raid stripe trees.
import { ChunkItem, DevExtent, DevItem, Stripe } from '../../../format/chunk-items.js';
import { ObjectId } from '../../../format/key.js';
import { DevReplaceItem, REPLACE_STATES } from '../../../format/operation-items.js';
import { RaidStride, stripeHeadSize } from '../../../format/raid-stripe-item.js';
import { DevStats } from '../../../format/space-items.js';
import { opaqueView, structView, view, viewByKey } from './item-view.js';
import { dateText, groupFlagsText } from './notation.js';

export const chunkView = view(
  (item) => {
    const head = item.take(ChunkItem);
    return { ...head, stripes: Array.from({ length: Number(head.stripeCount) }, () => item.take(Stripe)) };
  },
  (out, chunk) => {
    out.put`\t\tlength ${chunk.length} owner ${chunk.owner} stripe_len ${chunk.stripeLength}`;
    out.put` type ${groupFlagsText(chunk.type)}\n`;
    out.put`\t\tio_align ${chunk.ioAlign} io_width ${chunk.ioWidth} sector_size ${chunk.sectorSize}\n`;
    out.put`\t\tnum_stripes ${chunk.stripeCount} sub_stripes ${chunk.subStripes}\n`;
    for (const [index, { devid, offset, deviceUuid }] of chunk.stripes.entries()) {
      out.put`\t\t\tstripe ${index} devid ${devid} offset ${offset}\n\t\t\tdev_uuid ${deviceUuid}\n`;
    }
  },
);

const deviceStatsView = structView(DevStats, (out, stats, { key }) => {
  out.put`\t\tpersistent item objectid DEV_STATS offset ${key.offset}\n\t\tdevice stats\n`;
  out.put`\t\twrite_errs ${stats.writeErrors} read_errs ${stats.readErrors} flush_errs ${stats.flushErrors}`;
  out.put` corruption_errs ${stats.corruptionErrors} generation ${stats.generationErrors}\n`;
});

export const DEVICE_VIEWS = {
  DEV_EXTENT: structView(DevExtent, (out, extent) => {
    out.put`\t\tdev extent chunk_tree ${extent.chunkTree}\n`;
    out.put`\t\tchunk_objectid ${extent.chunkObjectid} chunk_offset ${extent.chunkOffset} length ${extent.length}\n`;
    out.put`\t\tchunk_tree_uuid ${extent.chunkTreeUuid}\n`;
  }),
  DEV_ITEM: structView(DevItem, (out, device) => {
    out.put`\t\tdevid ${device.devid} total_bytes ${device.totalBytes} bytes_used ${device.bytesUsed}\n`;
    out.put`\t\tio_align ${device.ioAlign} io_width ${device.ioWidth} sector_size ${device.sectorSize}`;
    out.put` type ${device.type}\n`;
    out.put`\t\tgeneration ${device.generation} start_offset ${device.startOffset} dev_group ${device.devGroup}\n`;
    out.put`\t\tseek_speed ${device.seekSpeed} bandwidth ${device.bandwidth}\n`;
    out.put`\t\tuuid ${device.uuid}\n\t\tfsid ${device.fsid}\n`;
  }),
  CHUNK_ITEM: chunkView,
  RAID_STRIPE: view(
    (item) => {
      item.skip(stripeHeadSize(item.left));
      return { stripes: item.takeAll(() => item.take(RaidStride)) };
    },
    (out, { stripes }) => {
      stripes.forEach(({ devid, offset }, index) => out.put`\t\t\tstripe ${index} devid ${devid} physical ${offset}\n`);
    },
  ),
  PERSISTENT_ITEM: viewByKey(({ objectid }) => (objectid === ObjectId.DEV_STATS ? deviceStatsView : opaqueView)),
  DEV_REPLACE: structView(DevReplaceItem, (out, replace) => {
    const { state, timeStarted, timeStopped } = replace;
    out.put`\t\tsrc devid ${replace.sourceDevid} cursor left ${replace.cursorLeft} cursor right ${replace.cursorRight}`;
    out.put` mode ${replace.sourceReadMode}\n`;
    out.put`\t\tstate ${state} (${REPLACE_STATES[Number(state)] ?? 'unknown'}) write errors ${replace.writeErrors}`;
    out.put` uncorrectable read errors ${replace.uncorrectableReadErrors}\n`;
    out.put`\t\tstart time ${timeStarted} (${dateText(timeStarted)})\n`;
    out.put`\t\tstop time ${timeStopped} (${dateText(timeStopped)})\n`;
  }),
};
