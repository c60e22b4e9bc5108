// Finds tree blocks by reading the devices from end to end, which needs neither chunks nor roots.
import { orDamage } from '../base/errors.js';
import { type Logical, MIB, type U64 } from '../base/numbers.js';
import { type Device, peekBytes } from '../device/device.js';
import { deviceExtentLength, GroupFlag } from '../format/chunk-items.js';
import { hasSuperblockMagic } from '../format/superblock.js';
import { BlockFlag, type BlockPointer, TreeBlock } from '../format/tree-block.js';
import type { PhysicalAddress } from '../volume/layout.js';
import type { Volume } from '../volume/volume.js';
import { BlockReader, UnreadableBlockError } from '../tree/block-reader.js';

const WINDOW = 4 * MIB;

/** A copy of a tree block with a good checksum. It may be of any generation, and long out of use. */
export interface ScannedBlock extends PhysicalAddress {
  readonly address: Logical;
  readonly generation: number;
  readonly level: number;
  readonly owner: U64;
  /** A balance made it, so it is no root of its owner. */
  readonly isRelocated: boolean;
}

const deviceScans = new WeakMap<Volume, readonly ScannedBlock[]>();
const chunkScans = new WeakMap<Volume, readonly ScannedBlock[]>();

/** A bad sector costs only the blocks that touch it. */
function readWindow(device: Device, start: number, window: Buffer, step: number): void {
  if (!orDamage(() => device.read(window, start))) return;
  for (let at = 0; at < window.length; at += step) peekBytes(device, start + at, step).copy(window, at);
}

interface Stretch extends PhysicalAddress {
  readonly length: number;
}

/**
 * The newest generation first, and in each the highest level. A block that was written twice in one generation most
 * likely moved up, so higher addresses come first.
 */
function scan(blocks: BlockReader, stretches: readonly Stretch[]): ScannedBlock[] {
  const { members, nodeSize, sectorSize, observer } = blocks.volume;
  const total = stretches.reduce((sum, { length }) => sum + length, 0);
  const buffer = Buffer.allocUnsafeSlow(WINDOW + nodeSize);
  const scannedBlocks: ScannedBlock[] = [];
  let done = 0;
  for (const { devid, offset, length } of stretches) {
    const device = members.get(devid)?.device;
    const end = Math.min(offset + length, device?.size ?? 0);
    for (let start = offset; device && start < end && !device.metadump; start += WINDOW) {
      observer.progress('Scanning for tree blocks', done + start - offset, total, 'bytes');
      const window = buffer.subarray(0, end - start);
      readWindow(device, start, window, sectorSize);
      for (let at = 0; at < WINDOW && at + nodeSize <= window.length; at += sectorSize) {
        if (!blocks.isOurs(window, at)) continue;
        const block = new TreeBlock(window.subarray(at, at + nodeSize));
        const { address, generation, level, owner, flags } = block;
        if (hasSuperblockMagic(block.bytes) || blocks.faultOf(block.bytes, { address })) continue;
        scannedBlocks.push({
          devid,
          offset: start + at,
          address,
          generation,
          level,
          owner,
          isRelocated: (flags & BlockFlag.RELOC) !== 0,
        });
      }
    }
    done += length;
  }
  return scannedBlocks.sort(
    (left, right) => right.generation - left.generation || right.level - left.level || right.address - left.address,
  );
}

function scanOnce(
  known: WeakMap<Volume, readonly ScannedBlock[]>,
  blocks: BlockReader,
  stretches: () => Stretch[],
): readonly ScannedBlock[] {
  const scannedBlocks = known.get(blocks.volume) ?? scan(blocks, stretches());
  known.set(blocks.volume, scannedBlocks);
  return scannedBlocks;
}

/** For when the chunks are not known. */
export function scanDevices(blocks: BlockReader): readonly ScannedBlock[] {
  return scanOnce(deviceScans, blocks, () =>
    Array.from(blocks.volume.members, ([devid, { device }]) => ({ devid, offset: 0, length: device.size })),
  );
}

/** Reads only the chunks that can hold tree blocks, which are a small part of a large device. */
export function scanChunks(blocks: BlockReader): readonly ScannedBlock[] {
  const stretches = (): Stretch[] =>
    [...blocks.volume.chunks]
      .filter(({ type }) => type & (GroupFlag.METADATA | GroupFlag.SYSTEM))
      .flatMap((chunk) =>
        chunk.stripes.map(({ devid, offset }) => ({ devid, offset, length: deviceExtentLength(chunk) })),
      );
  return deviceScans.get(blocks.volume) ?? scanOnce(chunkScans, blocks, stretches);
}

/** Reads each block from where the scan saw it. */
export class ScannedBlockReader extends BlockReader {
  private readonly places = new Map<Logical, PhysicalAddress[]>();

  constructor(volume: Volume) {
    super(volume);
    for (const scanned of scanDevices(this))
      this.places.set(scanned.address, [...(this.places.get(scanned.address) ?? []), scanned]);
  }

  override readUncached(treeId: U64, pointer: BlockPointer): TreeBlock {
    const bytes = Buffer.allocUnsafeSlow(this.volume.nodeSize);
    for (const place of this.places.get(pointer.address) ?? []) {
      if (!orDamage(() => this.volume.readPlace(place, bytes)) && !this.faultOf(bytes, pointer))
        return new TreeBlock(bytes);
    }
    throw new UnreadableBlockError(treeId, pointer, ['a scan of the devices did not find it']);
  }
}
