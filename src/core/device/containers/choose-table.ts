// An image file does not say how large its sectors are, nor does an MBR.
import { MIB } from '../../base/numbers.js';
import type { Device } from '../device.js';
import { type Partition, type PartitionTable, readPartitionTables } from './partition-table.js';
import { findSignatures, peekSuperblock } from './signatures.js';
import { SliceDevice } from './slice-device.js';

export interface ChosenTable extends PartitionTable {
  /** Why it serves only for reading. */
  readonly doubt?: string;
  /** With a doubt: the table as it may also be meant. */
  readonly rival?: PartitionTable;
}

/** How much speaks for a table. A signature may be left from earlier partitions; a size that agrees hardly is. */
const Evidence = { NONE: 0, SIGNATURE: 1, FITTING_BTRFS: 2, PROOF: 3 } as const;
const SECTOR_RATIO = 8;

export function sliceOf(disk: Device, { number, start, length }: Partition): Device {
  return new SliceDevice(`${disk.name} (partition ${number})`, disk, start, length);
}

function evidenceIn(disk: Device, partition: Partition): number {
  const slice = sliceOf(disk, partition);
  const size = peekSuperblock(slice)?.device.totalBytes ?? 0;
  if (size > partition.length / SECTOR_RATIO && size <= partition.length)
    return partition.length - size < MIB ? Evidence.PROOF : Evidence.FITTING_BTRFS;
  return findSignatures(slice).length > 0 ? Evidence.SIGNATURE : Evidence.NONE;
}

function evidenceFor(disk: Device, { partitions }: PartitionTable): number {
  return Math.max(Evidence.NONE, ...partitions.map((partition) => evidenceIn(disk, partition)));
}

/** Whether it is laid out as partitioning programs do: from the first megabyte, or up to the end. */
function looksMadeFor(disk: Device, { partitions, end }: PartitionTable): boolean {
  return partitions.some(({ start }) => start === MIB) || end > disk.size - disk.size / SECTOR_RATIO;
}

function inDoubt(table: PartitionTable, rival: PartitionTable): ChosenTable {
  return { ...table, rival, doubt: `its ${table.kind} may count in sectors of 512 or of 4096 bytes` };
}

function chooseMbr(disk: Device, small: PartitionTable, large: PartitionTable): ChosenTable {
  const [usual, other] = disk.sectorSize === large.sectorSize ? [large, small] : [small, large];
  const [forUsual, forOther] = [usual, other].map((table) => evidenceFor(disk, table));
  if (disk.sectorSize !== undefined || large.end > disk.size) {
    // But a drive may be in another enclosure now, and a file may be truncated.
    return forOther >= Evidence.FITTING_BTRFS && forUsual === Evidence.NONE ? inDoubt(other, usual) : usual;
  }
  // The chain of logical partitions is found only with the right size.
  const lead = large.partitions.length - small.partitions.length || forOther - forUsual;
  const [likely, rival] = lead > 0 ? [large, small] : [small, large];
  const [best, least] = lead > 0 ? [forOther, forUsual] : [forUsual, forOther];
  const isSure =
    (large.partitions.length !== small.partitions.length && best >= least) ||
    (best === Evidence.PROOF && least < best) ||
    (least === Evidence.NONE && (best === Evidence.FITTING_BTRFS || (likely === small && !looksMadeFor(disk, large))));
  return isSure ? likely : inDoubt(likely, rival);
}

/** The table that Linux would use, or else the likeliest. */
export function chooseTable(disk: Device): ChosenTable | undefined {
  const tables = readPartitionTables(disk);
  if (tables.length === 0) return undefined;
  if (tables[0].kind === 'MBR') return chooseMbr(disk, tables[0], tables[1]);
  const table = tables.find(({ sectorSize }) => sectorSize === disk.sectorSize) ?? tables[0];
  if (disk.sectorSize === undefined && tables.length > 1) return inDoubt(table, tables[1]);
  const isForeign = (disk.sectorSize ?? table.sectorSize) !== table.sectorSize;
  return {
    ...table,
    doubt: table.fault ?? (isForeign ? `its GPT is for sectors of ${table.sectorSize} bytes` : undefined),
  };
}
