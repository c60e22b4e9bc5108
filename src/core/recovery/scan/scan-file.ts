// Keeps a scan in a file, to which each record is appended as it is found. docs/recovery.md has the format.
import { deflateSync, inflateSync } from 'node:zlib';
import type { ByteString } from '../../base/byte-string.js';
import { closing } from '../../base/closing.js';
import { UsageError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import type { Advice } from '../../base/remedy.js';
import { type Device, peekBytes } from '../../device/device.js';
import { CHECKSUMS, rawCrc32c } from '../../format/codecs/checksum.js';
import { paddedText, struct, u16, u32, u64, uuid } from '../../format/struct.js';
import { SUPERBLOCK_OFFSETS } from '../../format/superblock.js';
import { GrowingFile } from '../../host/growing-file.js';
import { BlockRow, NODE_SIZES } from './find-blocks.js';
import type { DiskScanOptions, ScanRecord } from './scan-disks.js';

const MAGIC = 'btrkit scan\n';
const VERSION = 1;
const FileHeader = struct('scan file header', { magic: paddedText(MAGIC.length), version: u32, diskCount: u32 });
const DiskEntry = struct('scanned disk', { size: u64, mark: u32 });
const RecordHead = struct('scan record', { disk: u32, start: u64, end: u64, superblockCount: u32 });
const RowsHead = struct('scanned blocks', { fsid: uuid, nodeSize: u32, checksumType: u16, rowCount: u32 });
const MAX_RECORD_BYTES = 16 * MIB;

/** The mark tells disks of one size apart. It takes in what only a new format or a commit changes. */
function entryOf(disk: Device): Buffer {
  return DiskEntry.encode({ size: disk.size, mark: rawCrc32c(0, peekBytes(disk, 0, 2 * SUPERBLOCK_OFFSETS[0])) });
}

function headerOf(disks: readonly Device[]): Buffer {
  const head = FileHeader.encode({ magic: MAGIC as ByteString, version: VERSION, diskCount: disks.length });
  return Buffer.concat([head, ...disks.map(entryOf)]);
}

function encodeRecord({ superblocks, blocks, ...range }: ScanRecord): Buffer {
  const offsets = Buffer.alloc(superblocks.length * u64.size);
  superblocks.forEach((offset, index) => u64.write(offsets, index * u64.size, offset));
  const groups = blocks.flatMap(({ rows, ...format }) => [
    RowsHead.encode({ ...format, rowCount: rows.length / BlockRow.size }),
    rows,
  ]);
  const head = RecordHead.encode({ ...range, superblockCount: superblocks.length });
  const packed = deflateSync(Buffer.concat([head, offsets, ...groups]), { level: 1 });
  const length = Buffer.alloc(u32.size);
  u32.write(length, 0, packed.length);
  return Buffer.concat([length, packed]);
}

/** Nothing for one that was cut off or is damaged. */
function decodeRecord(packed: Buffer, diskCount: number): ScanRecord | undefined {
  try {
    const bytes = inflateSync(packed, { maxOutputLength: MAX_RECORD_BYTES });
    const { superblockCount, ...range } = RecordHead.decode(bytes);
    const record: ScanRecord = { ...range, superblocks: [], blocks: [] };
    let at = RecordHead.size;
    for (; record.superblocks.length < superblockCount && at < bytes.length; at += u64.size)
      record.superblocks.push(u64.read(bytes, at));
    while (at < bytes.length) {
      const { rowCount, ...format } = RowsHead.decode(bytes, at);
      if (!NODE_SIZES.includes(format.nodeSize) || format.checksumType >= CHECKSUMS.length) return undefined;
      at += RowsHead.size;
      record.blocks.push({ ...format, rows: new Uint8Array(bytes.subarray(at, (at += rowCount * BlockRow.size))) });
    }
    return at === bytes.length && record.disk < diskCount ? record : undefined;
  } catch {
    return undefined;
  }
}

export interface SavedScan {
  readonly records: ScanRecord[];
  /** Where the sound records end. */
  readonly length: number;
  /** Whether the start of a disk has changed since. */
  readonly isOutdated: boolean;
}

function readScan(file: GrowingFile, disks: readonly Device[]): SavedScan {
  const refuse = (fault: string, advice?: Advice): never => {
    throw new UsageError(`${file.path} ${fault}`, advice);
  };
  const expected = headerOf(disks);
  const header = file.next(expected.length);
  const head = header.length >= FileHeader.size ? FileHeader.decode(header) : undefined;
  if (head?.magic !== MAGIC) return refuse('is no scan file');
  if (head.version !== VERSION) refuse(`is a scan file of version ${head.version}`, 'Use a newer btrkit.');
  const hasSize = ({ size }: Device, index: number): boolean =>
    DiskEntry.decode(header, FileHeader.size + index * DiskEntry.size).size === size;
  if (head.diskCount !== disks.length || header.length < expected.length || !disks.every(hasSize))
    refuse('is the scan of other disks', 'Name those of the scan, in the same order.');
  const records: ScanRecord[] = [];
  for (;;) {
    const length = file.position;
    const prefix = file.next(u32.size);
    const size = prefix.length === u32.size ? u32.read(prefix, 0) : Infinity;
    const record = size <= MAX_RECORD_BYTES ? decodeRecord(file.next(size), disks.length) : undefined;
    if (!record) return { records, length, isOutdated: !header.equals(expected) };
    records.push(record);
  }
}

export function readScanFile(path: string, disks: readonly Device[]): SavedScan {
  const file = new GrowingFile(path);
  return closing([file], () => readScan(file, disks));
}

function requireCurrent(saved: SavedScan, path: string): SavedScan {
  if (!saved.isOutdated) return saved;
  throw new UsageError(
    `${path} is the scan of other disks, or they have changed since`,
    'Scan them again, into a new file.',
  );
}

export function currentRecordsIn(path: string, disks: readonly Device[]): ScanRecord[] {
  return requireCurrent(readScanFile(path, disks), path).records;
}

/** Goes on with the scan that the file has, if there is one. Any other file is left alone. */
export function scanToFile(
  path: string,
  disks: readonly Device[],
  scan: (options: DiskScanOptions) => ScanRecord[],
): ScanRecord[] {
  const file = new GrowingFile(path, { writable: true });
  return closing([file], () => {
    const saved = file.isEmpty ? undefined : requireCurrent(readScan(file, disks), path);
    if (saved) file.truncate(saved.length);
    else file.append(headerOf(disks));
    const records = scan({ done: saved?.records, onRecord: (record) => file.append(encodeRecord(record)) });
    file.flush();
    return records;
  });
}
