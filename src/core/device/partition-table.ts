// GPT and MBR, with 512 or 4096-byte sectors.
import { byteString, display } from '../base/byte-string.js';
import { KIB, MIB, type Physical, readNumber, readU16, readU32 } from '../base/numbers.js';
import { crcModule } from '../format/checksum.js';
import { type Device, peekBytes } from './device.js';

export const GPT_MAGIC = 'EFI PART';
export const TABLE_SECTOR_SIZES = [512, 4 * KIB] as const;
const GptHeader = { SIZE: 12, CRC: 16, ENTRIES: 72, COUNT: 80, ENTRY_SIZE: 84, ENTRIES_CRC: 88, END: 92 } as const;
const GptEntry = { TYPE_END: 16, FIRST: 32, LAST: 40, NAME: 56, END: 128 } as const;
const MAX_GPT_ENTRY_BYTES = MIB;

const Mbr = { ENTRIES: 446, ENTRY_SIZE: 16, MAGIC: 510, END: 512 } as const;
const MBR_MAGIC = 0xaa55;
const PROTECTIVE_TYPE = 0xee;
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const FIRST_LOGICAL_NUMBER = 5;
const MAX_LOGICAL_PARTITIONS = 256;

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
  readonly partitions: readonly Partition[];
}

function readGpt(device: Device, sectorSize: number, sector: number): Partition[] | undefined {
  const header = peekBytes(device, sector * sectorSize, sectorSize);
  if (header.toString('latin1', 0, GPT_MAGIC.length) !== GPT_MAGIC) return undefined;
  const [size, crc, count, entrySize] = [GptHeader.SIZE, GptHeader.CRC, GptHeader.COUNT, GptHeader.ENTRY_SIZE].map(
    (at) => readU32(header, at),
  );
  header.fill(0, GptHeader.CRC, GptHeader.CRC + 4);
  if (size < GptHeader.END || crcModule().crc32(header.subarray(0, size)) !== crc) return undefined;
  if (entrySize < GptEntry.END || count * entrySize > MAX_GPT_ENTRY_BYTES) return undefined;
  const entries = peekBytes(device, readNumber(header, GptHeader.ENTRIES) * sectorSize, count * entrySize);
  if (crcModule().crc32(entries) !== readU32(header, GptHeader.ENTRIES_CRC)) return undefined;
  const partitions: Partition[] = [];
  for (let index = 0; index < count; index++) {
    const entry = entries.subarray(index * entrySize);
    const start = readNumber(entry, GptEntry.FIRST) * sectorSize;
    const end = (readNumber(entry, GptEntry.LAST) + 1) * sectorSize;
    if (!entry.subarray(0, GptEntry.TYPE_END).some(Boolean) || end <= start || !Number.isSafeInteger(end)) continue;
    const [name] = entry.toString('utf16le', GptEntry.NAME, GptEntry.END).split('\0');
    partitions.push({ number: index + 1, start, length: end - start, name: display(byteString(name)) });
  }
  return partitions;
}

/** In sectors. */
interface MbrEntry {
  readonly slot: number;
  readonly type: number;
  readonly first: number;
  readonly count: number;
}

/** The entries in use. A boot sector has the same magic, but code where the entries would be. */
function readMbrSector(device: Device, offset: Physical): MbrEntry[] | undefined {
  const bytes = peekBytes(device, offset, Mbr.END);
  const places = [0, 1, 2, 3].map((slot) => Mbr.ENTRIES + slot * Mbr.ENTRY_SIZE);
  if (readU16(bytes, Mbr.MAGIC) !== MBR_MAGIC || places.some((at) => (bytes[at] & 0x7f) !== 0)) return undefined;
  return places
    .map((at, slot) => ({ slot, type: bytes[at + 4], first: readU32(bytes, at + 8), count: readU32(bytes, at + 12) }))
    .filter(({ type, count }) => type !== 0 && count > 0);
}

function isExtended({ type }: MbrEntry): boolean {
  return EXTENDED_TYPES.includes(type);
}

function mbrPartitions(device: Device, entries: readonly MbrEntry[], sectorSize: number): Partition[] {
  const partitions: Partition[] = [];
  const add = (number: number, first: number, count: number): void =>
    void partitions.push({ number, start: first * sectorSize, length: count * sectorSize });
  for (const entry of entries) if (!isExtended(entry)) add(entry.slot + 1, entry.first, entry.count);
  let number = FIRST_LOGICAL_NUMBER;
  const seen = new Set([0]);
  for (const extended of entries.filter(isExtended)) {
    for (let sector = extended.first; !seen.has(sector) && seen.size <= MAX_LOGICAL_PARTITIONS;) {
      seen.add(sector);
      const links = readMbrSector(device, sector * sectorSize) ?? [];
      for (const entry of links) if (!isExtended(entry)) add(number++, sector + entry.first, entry.count);
      sector = extended.first + (links.find(isExtended)?.first ?? 0);
    }
  }
  return partitions;
}

export function hasMbr(device: Device): boolean {
  return readMbrSector(device, 0) !== undefined;
}

/**
 * An MBR does not say how large its sectors are. On a drive they are the drive's. In a file, the size is taken with
 * which more partitions start with something that `isRecognised`.
 */
export function readPartitionTable(
  device: Device,
  isRecognised: (partition: Partition) => boolean,
): PartitionTable | undefined {
  const entries = readMbrSector(device, 0) ?? [];
  // An MBR without the protective entry has replaced whatever GPT is still there.
  if (entries.length === 0 || entries.some(({ type }) => type === PROTECTIVE_TYPE)) {
    for (const isBackup of [false, true]) {
      for (const sectorSize of TABLE_SECTOR_SIZES) {
        const partitions = readGpt(device, sectorSize, isBackup ? Math.floor(device.size / sectorSize) - 1 : 1);
        if (partitions) return { kind: 'GPT', partitions };
      }
    }
    return undefined;
  }
  const [small, large] = TABLE_SECTOR_SIZES.map((sectorSize) => mbrPartitions(device, entries, sectorSize));
  const fitsLarge = entries.every(({ first, count }) => (first + count) * TABLE_SECTOR_SIZES[1] <= device.size);
  const lead = large.filter(isRecognised).length - small.filter(isRecognised).length || large.length - small.length;
  const isLarge = lead === 0 ? fitsLarge && device.sectorSize === TABLE_SECTOR_SIZES[1] : lead > 0;
  return { kind: 'MBR', partitions: isLarge ? large : small };
}
