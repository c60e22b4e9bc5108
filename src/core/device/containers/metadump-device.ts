// What `btrfs-image` writes: a superblock and runs of tree blocks, by their logical addresses, in indexed clusters.
import { DamageError, orDamage } from '../../base/errors.js';
import { alignUp, KIB, type Logical, MIB, partitionPoint, type Physical } from '../../base/numbers.js';
import { checksumOfType, CHECKSUMS } from '../../format/codecs/checksum.js';
import { inflate } from '../../format/codecs/inflate.js';
import { logical, raw, struct, u32, u64, u8 } from '../../format/struct.js';
import {
  encodeSuperblock,
  hasSuperblockMagic,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
} from '../../format/superblock.js';
import { type Device, peekBytes, readBytes, requireWithin } from '../device.js';
import { MemoryDevice } from '../wrappers/memory-device.js';
import { type Container, ReadOnlyDevice } from './read-only-device.js';
import { Recent } from './recent.js';
import { hasMagic, METADUMP_MAGIC } from './signatures.js';

const ClusterHead = struct('dump cluster', { magic: raw(8), offset: u64, count: u32, compression: u8 });
const ClusterItem = struct('dump item', { address: logical, size: u32 });
const INDEX_SIZE = KIB;
const MAX_ITEMS = Math.floor((INDEX_SIZE - ClusterHead.size) / ClusterItem.size);
/** Runs of tree blocks are cut at this length. Only a file of space cache v1 makes a longer one. */
const USUAL_RUN = 256 * KIB;
const MAX_RUN = 16 * MIB;
const MAX_OVERLAPPING_RUNS = USUAL_RUN / (4 * KIB);
const CACHED_RUNS = 16;

interface Run {
  readonly address: Logical;
  readonly offset: Physical;
  readonly storedSize: number;
  readonly isCompressed: boolean;
}

/** Stops at the first cluster that is not whole, so that a truncated dump gives what it has. */
function readIndex(file: Device): Run[] {
  const runs: Run[] = [];
  for (let offset = 0; offset < file.size; offset = alignUp(offset, INDEX_SIZE)) {
    const index = peekBytes(file, offset, INDEX_SIZE);
    const head = ClusterHead.read(index, 0);
    if (head.magic.toString('latin1') !== METADUMP_MAGIC || head.offset !== offset || head.count > MAX_ITEMS) break;
    offset += INDEX_SIZE;
    for (let slot = 0; slot < head.count; slot++) {
      const { address, size } = ClusterItem.read(index, ClusterHead.size + slot * ClusterItem.size);
      runs.push({ address, offset, storedSize: size, isCompressed: head.compression !== 0 });
      offset += size;
    }
  }
  return runs;
}

/** Its offsets are the file system's logical addresses. */
class DumpContents extends ReadOnlyDevice {
  readonly size = Number.MAX_SAFE_INTEGER;
  readonly superblock: Buffer;
  private readonly runs: Run[];
  private readonly cache = new Recent<Buffer>(CACHED_RUNS);

  constructor(file: Device) {
    super(file);
    const [first, ...rest] = readIndex(file);
    this.superblock = first?.address === SUPERBLOCK_OFFSETS[0] ? this.load(first) : Buffer.alloc(0);
    if (!hasSuperblockMagic(this.superblock))
      throw new DamageError(`${this.name} is a btrfs-image dump that does not start with a superblock`);
    this.runs = rest.sort((left, right) => left.address - right.address);
  }

  read(into: Uint8Array, address: Physical): void {
    for (let done = 0; done < into.length;) {
      const bytes = this.bytesFrom(address + done).subarray(0, into.length - done);
      into.set(bytes, done);
      done += bytes.length;
    }
  }

  private bytesFrom(address: number): Buffer {
    const { runs } = this;
    const last = partitionPoint(runs.length, (index) => runs[index].address <= address) - 1;
    let damage: DamageError | undefined;
    for (let index = last; index >= Math.max(last - MAX_OVERLAPPING_RUNS, 0); index--) {
      const skip = address - runs[index].address;
      if (skip >= (index === last ? MAX_RUN : USUAL_RUN)) break;
      const bytes = orDamage(() => this.cache.get(index, () => this.resealed(this.load(runs[index]))));
      if (bytes instanceof DamageError) damage ??= bytes;
      else if (skip < bytes.length) return bytes.subarray(skip);
    }
    throw damage ?? new DamageError('it is not in this metadata dump');
  }

  private load({ offset, storedSize, isCompressed }: Run): Buffer {
    if (storedSize > MAX_RUN) throw new DamageError(`${this.name} has an item of ${storedSize} bytes at ${offset}`);
    const stored = readBytes(this.file, offset, storedSize);
    if (!isCompressed) return stored;
    return this.inflated(offset, () => inflate(stored, MAX_RUN));
  }

  /** btrfs-image blanks parts of each leaf, and then gives it a CRC-32C, whatever checksum the file system has. */
  private resealed(run: Buffer): Buffer {
    const { checksumType, nodeSize } = Superblock.read(this.superblock, 0);
    for (let at = 0; checksumType !== 0 && nodeSize >= 4 * KIB && at + nodeSize <= run.length; at += nodeSize) {
      const block = run.subarray(at, at + nodeSize);
      if (CHECKSUMS[0].verifyBlock(block)) checksumOfType(checksumType).sealBlock(block);
    }
    return run;
  }
}

/** A device that holds nothing but its superblocks, with the trees beside it. What is written stays in memory. */
export function openMetadump(file: Device): Device {
  requireWithin(file, INDEX_SIZE);
  const contents = new DumpContents(file);
  const superblock = Superblock.read(contents.superblock, 0);
  const checksum = checksumOfType(superblock.checksumType);
  const bytes = contents.superblock.subarray(0, SUPERBLOCK_SIZE);
  if (![checksum, CHECKSUMS[0]].some((each) => each.verifyBlock(bytes)))
    throw new DamageError(`${file.name} is a btrfs-image dump whose superblock has a bad checksum`);
  const device = new MemoryDevice(file.name, Math.min(superblock.device.totalBytes, Number.MAX_SAFE_INTEGER));
  for (const offset of SUPERBLOCK_OFFSETS) {
    if (offset + SUPERBLOCK_SIZE <= device.size)
      device.write(encodeSuperblock({ ...superblock, offset }, checksum), offset);
  }
  return Object.assign(device, { metadump: MemoryDevice.over(contents), close: () => file.close() });
}

export const METADUMP: Container = {
  name: 'a btrfs-image dump',
  toRaw: 'btrfs-image -r',
  probe: (file) => hasMagic(file, 0, METADUMP_MAGIC),
  open: openMetadump,
};
