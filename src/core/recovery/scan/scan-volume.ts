// Scans the devices of a file system that is open, once.
import { orDamage } from '../../base/errors.js';
import type { Physical, U64 } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import { type Chunk, deviceExtentLength, GroupFlag, STRIPE_LENGTH } from '../../format/chunk-items.js';
import { type BlockPointer, TreeBlock } from '../../format/tree-block.js';
import { BlockReader } from '../../tree/block-reader.js';
import type { Volume } from '../../volume/volume.js';
import { BlockIndex, type DeviceRows } from './block-index.js';
import { type BlockFormat, findBlocks, type Finds, OVERHANG, scanWindow, WINDOW, windowsOf } from './find-blocks.js';

/** For blocks that only parity has. */
const NO_DEVICE = -1;

const deviceScans = new WeakMap<Volume['members'], BlockIndex>();
const chunkScans = new WeakMap<Volume, BlockIndex>();

interface Stretch extends Range {
  readonly devid: number;
  scan(window: Range, buffer: Buffer): Finds;
}

function scan(volume: Volume, stretches: readonly Stretch[]): BlockIndex {
  const total = stretches.reduce((sum, { start, end }) => sum + Math.max(end - start, 0), 0);
  const buffer = Buffer.allocUnsafeSlow(WINDOW + OVERHANG);
  const isOurs = ({ fsid, nodeSize }: BlockFormat): boolean =>
    volume.metadataUuids.includes(fsid) && nodeSize === volume.nodeSize;
  let done = 0;
  const rowsOf = (stretch: Stretch): Uint8Array[] =>
    [...windowsOf(stretch)].flatMap((window) => {
      volume.observer.progress('Scanning for tree blocks', (done += window.end - window.start), total, 'bytes');
      const { blocks } = stretch.scan(window, buffer);
      return blocks.filter(isOurs).map(({ rows }) => rows);
    });
  return new BlockIndex(stretches.map((stretch) => ({ devid: stretch.devid, start: 0, rows: rowsOf(stretch) })));
}

function onDevice({ members }: Volume, devid: number, start: Physical, length: number): Stretch[] {
  const device = members.get(devid)?.device;
  if (!device || device.metadump) return [];
  const end = Math.min(start + length, device.size);
  return [{ devid, start, end, scan: (window, buffer) => scanWindow(device, window, buffer) }];
}

function throughParity(volume: Volume, { start, length }: Chunk): Stretch {
  const scan: Stretch['scan'] = (window, buffer) => {
    const bytes = buffer.subarray(0, window.end - window.start);
    for (let at = 0; at < bytes.length; at += STRIPE_LENGTH) {
      const stripe = bytes.subarray(at, at + STRIPE_LENGTH);
      if (orDamage(() => volume.readFirstGood(window.start + at, stripe, () => undefined))) stripe.fill(0);
    }
    return findBlocks(bytes, bytes.length, window.start);
  };
  return { devid: NO_DEVICE, start, end: start + length, scan };
}

/** Takes the result of a scan of the whole disks in the place of any other. */
export function useScan({ members }: Volume, devices: readonly DeviceRows[]): void {
  deviceScans.set(members, new BlockIndex(devices));
}

export function wasScanned({ members }: Volume): boolean {
  return deviceScans.has(members);
}

/** For when the chunks are not known. */
export function scanDevices(volume: Volume): BlockIndex {
  const { members } = volume;
  const stretches = [...members.keys()].flatMap((devid) => onDevice(volume, devid, 0, Infinity));
  const index = deviceScans.get(members) ?? scan(volume, stretches);
  deviceScans.set(members, index);
  return index;
}

/** Reads only the chunks that can hold tree blocks, which are a small part of a large device. */
export function scanChunks(volume: Volume): BlockIndex {
  const known = chunkScans.get(volume);
  if (known) return known;
  const chunks = [...volume.chunks].filter(({ type }) => type & (GroupFlag.METADATA | GroupFlag.SYSTEM));
  const isDegraded = ({ profile, stripes }: Chunk): boolean =>
    profile.parity > 0 && stripes.some(({ devid }) => !volume.members.has(devid));
  const stretchesOf = (chunk: Chunk): Stretch[] =>
    isDegraded(chunk)
      ? [throughParity(volume, chunk)]
      : chunk.stripes.flatMap(({ devid, offset }) => onDevice(volume, devid, offset, deviceExtentLength(chunk)));
  const whole = chunks.some(isDegraded) ? undefined : deviceScans.get(volume.members);
  if (whole) return whole;
  const index = scan(volume, chunks.flatMap(stretchesOf));
  chunkScans.set(volume, index);
  return index;
}

/** Reads each block from where the scan saw it, so it needs no chunks. */
export class ScannedBlockReader extends BlockReader {
  constructor(
    volume: Volume,
    readonly index: BlockIndex,
  ) {
    super(volume);
  }

  override readUncached(
    treeId: U64,
    pointer: BlockPointer,
    bytes: Buffer = Buffer.allocUnsafeSlow(this.volume.nodeSize),
  ): TreeBlock {
    for (const place of this.index.at(pointer.address)) {
      if (!orDamage(() => this.volume.readPlace(place, bytes)) && !this.faultOf(bytes, pointer))
        return new TreeBlock(bytes);
    }
    return super.readUncached(treeId, pointer, bytes);
  }
}
