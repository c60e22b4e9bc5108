// GPT and MBR, with 512 or 4096-byte sectors.
import { byteString, display } from '../../base/byte-string.js';
import { KIB, MIB, type Physical, readNumber, readU16, readU32 } from '../../base/numbers.js';
import { crcModule } from '../../format/codecs/checksum.js';
import { type Device, peekBytes } from '../device.js';

export const GPT_MAGIC = 'EFI PART';
export const TABLE_SECTOR_SIZES = [512, 4 * KIB] as const;
const GptHeader = {
  SIZE: 12,
  CRC: 16,
  OWN_SECTOR: 24,
  FIRST_USABLE: 40,
  LAST_USABLE: 48,
  ENTRIES: 72,
  COUNT: 80,
  ENTRY_SIZE: 84,
  ENTRIES_CRC: 88,
  END: 92,
} as const;
const GptEntry = { TYPE_END: 16, FIRST: 32, LAST: 40, NAME: 56, END: 128 } as const;
const MAX_GPT_ENTRY_BYTES = 4 * MIB;

const Mbr = { ENTRIES: 446, ENTRY_SIZE: 16, MAGIC: 510, END: 512 } as const;
const MBR_MAGIC = 0xaa55;
const PROTECTIVE_TYPE = 0xee;
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const FIRST_LOGICAL_NUMBER = 5;
/** Linux goes no further than these. */
const MAX_NUMBER = 255;
const MAX_EMPTY_LINKS = 100;

export interface Partition {
  /** As Linux numbers it. */
  readonly number: number;
  readonly start: Physical;
  readonly length: number;
  /** Fit for a terminal. Only a GPT has names. */
  readonly name?: string;
}

export interface PartitionTable {
  readonly kind: 'GPT' | 'MBR';
  readonly sectorSize: number;
  readonly partitions: readonly Partition[];
  /** How far into the disk it reaches. */
  readonly end: Physical;
  /** Why Linux would not use it. */
  readonly fault?: string;
}

function readGpt(device: Device, sectorSize: number, sector: number): PartitionTable | undefined {
  const header = peekBytes(device, sector * sectorSize, sectorSize);
  if (header.toString('latin1', 0, GPT_MAGIC.length) !== GPT_MAGIC) return undefined;
  const [size, crc, count, entrySize] = [GptHeader.SIZE, GptHeader.CRC, GptHeader.COUNT, GptHeader.ENTRY_SIZE].map(
    (at) => readU32(header, at),
  );
  header.fill(0, GptHeader.CRC, GptHeader.CRC + 4);
  if (size < GptHeader.END || size > sectorSize || crcModule().crc32(header.subarray(0, size)) !== crc)
    return undefined;
  if (entrySize < GptEntry.END || count * entrySize > MAX_GPT_ENTRY_BYTES) return undefined;
  const entries = peekBytes(device, readNumber(header, GptHeader.ENTRIES) * sectorSize, count * entrySize);
  if (crcModule().crc32(entries) !== readU32(header, GptHeader.ENTRIES_CRC)) return undefined;
  const [own, first, last] = [GptHeader.OWN_SECTOR, GptHeader.FIRST_USABLE, GptHeader.LAST_USABLE].map((at) =>
    readNumber(header, at),
  );
  const usableEnd = (last + 1) * sectorSize;
  const isOdd = own !== sector || last < first || entrySize !== GptEntry.END;
  const fault =
    usableEnd > device.size
      ? 'its GPT is that of a larger disk'
      : isOdd
        ? 'the header of its GPT is invalid'
        : undefined;
  const partitions: Partition[] = [];
  for (let index = 0; index < Math.min(count, MAX_NUMBER); index++) {
    const entry = entries.subarray(index * entrySize);
    const start = readNumber(entry, GptEntry.FIRST) * sectorSize;
    const end = (readNumber(entry, GptEntry.LAST) + 1) * sectorSize;
    if (!entry.subarray(0, GptEntry.TYPE_END).some(Boolean) || end <= start || !Number.isSafeInteger(end)) continue;
    // What is left of a truncated disk can still be read.
    if (end > device.size && !fault) continue;
    const [name] = entry.toString('utf16le', GptEntry.NAME, GptEntry.END).split('\0');
    partitions.push({ number: index + 1, start, length: end - start, name: display(byteString(name)) });
  }
  return { kind: 'GPT', sectorSize, partitions, end: usableEnd, fault };
}

/** The tables that a disk may have, by the size of sectors and the copy. */
function readGpts(device: Device, isProtected: boolean): PartitionTable[] {
  for (const isBackup of [false, true]) {
    const tables = TABLE_SECTOR_SIZES.flatMap((sectorSize) => {
      const table = readGpt(device, sectorSize, isBackup ? Math.floor(device.size / sectorSize) - 1 : 1);
      if (!table) return [];
      const fault = isBackup
        ? 'only the backup of its GPT is sound'
        : isProtected
          ? undefined
          : 'its GPT has no protective MBR';
      return [{ ...table, fault: fault ?? table.fault }];
    });
    if (tables.length > 0) return tables;
  }
  return [];
}

/** In sectors. */
interface MbrEntry {
  readonly slot: number;
  readonly status: number;
  readonly type: number;
  readonly first: number;
  readonly count: number;
}

/** All four entries. One is in use if it has a length, whatever its type. */
function readEntries(device: Device, offset: Physical): MbrEntry[] | undefined {
  const bytes = peekBytes(device, offset, Mbr.END);
  if (readU16(bytes, Mbr.MAGIC) !== MBR_MAGIC) return undefined;
  return [0, 1, 2, 3].map((slot) => {
    const at = Mbr.ENTRIES + slot * Mbr.ENTRY_SIZE;
    return {
      slot,
      status: bytes[at],
      type: bytes[at + 4],
      first: readU32(bytes, at + 8),
      count: readU32(bytes, at + 12),
    };
  });
}

function isExtended({ type, count }: MbrEntry): boolean {
  return count > 0 && EXTENDED_TYPES.includes(type);
}

function isData(entry: MbrEntry): boolean {
  return entry.count > 0 && !isExtended(entry);
}

/** Follows the chain of an extended partition. */
function* logicalEntries(device: Device, extended: MbrEntry, sectorSize: number): Generator<MbrEntry> {
  const seen = new Set([0]);
  let { first: sector, count: span } = extended;
  for (let emptyLinks = 0; !seen.has(sector) && emptyLinks++ < MAX_EMPTY_LINKS;) {
    seen.add(sector);
    const entries = readEntries(device, sector * sectorSize) ?? [];
    for (const entry of entries.filter(isData)) {
      const end = entry.first + entry.count;
      // Some programs leave rubbish in the last two slots.
      if (entry.slot >= 2 && (end > span || sector + end > extended.first + extended.count)) continue;
      emptyLinks = 0;
      yield { ...entry, first: sector + entry.first };
    }
    const link = entries.find(isExtended);
    if (!link) return;
    [sector, span] = [extended.first + link.first, link.count];
  }
}

function readMbr(device: Device, entries: readonly MbrEntry[], sectorSize: number): PartitionTable {
  const partitions: Partition[] = [];
  const add = (number: number, { first, count }: MbrEntry): void => {
    const start = first * sectorSize;
    if (start < device.size) partitions.push({ number, start, length: count * sectorSize });
  };
  for (const entry of entries.filter(isData)) add(entry.slot + 1, entry);
  let number = FIRST_LOGICAL_NUMBER;
  for (const extended of entries.filter(isExtended)) {
    for (const entry of logicalEntries(device, extended, sectorSize)) {
      if (number > MAX_NUMBER) break;
      add(number++, entry);
    }
  }
  const end = Math.max(...entries.map(({ first, count }) => (count > 0 ? first + count : 0))) * sectorSize;
  return { kind: 'MBR', sectorSize, partitions, end };
}

/** A boot sector has the same magic, but code where the entries would be. */
export function hasMbr(device: Device): boolean {
  return readEntries(device, 0)?.every(({ status }) => (status & 0x7f) === 0) ?? false;
}

/** One table for each size of sectors with which the disk has one, the smaller first. */
export function readPartitionTables(device: Device): PartitionTable[] {
  const entries = readEntries(device, 0) ?? [];
  const protective = entries.filter(({ type }) => type === PROTECTIVE_TYPE);
  // An MBR without the protective entry has replaced whatever GPT is still there.
  if (protective.length === 0 && hasMbr(device) && entries.some(({ count }) => count > 0))
    return TABLE_SECTOR_SIZES.map((sectorSize) => readMbr(device, entries, sectorSize));
  return readGpts(
    device,
    protective.some(({ first }) => first === 1),
  );
}
