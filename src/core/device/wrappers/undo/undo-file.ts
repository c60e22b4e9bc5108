// The undo file: a header, then records. docs/images.md describes the format.
import { BtrkitError } from '../../../base/errors.js';
import { MIB, type Physical } from '../../../base/numbers.js';
import { rawCrc32c } from '../../../format/codecs/checksum.js';
import { paddedText, physical, struct, u16, u32, u64 } from '../../../format/struct.js';
import { type Device, peekBytes, readBytes } from '../../device.js';

const MAGIC = 'btrkit undo\n';
const VERSION = 1;
/** The header has a sector to itself, so that it is replaced whole. */
const FIRST_RECORD = 512;
const MAX_PAYLOAD = 256 * MIB;

const Header = struct('undo header', { magic: paddedText(12), version: u32, end: u64, changes: u64, checksum: u32 });
const RecordHead = struct('undo record', {
  checksum: u32,
  kind: u16,
  disk: u16,
  offset: physical,
  length: u64,
  payloadSize: u32,
});

export const RecordKind = { DISK: 1, READ: 2, WRITE: 3, RESIZE: 4, FLUSH: 5 } as const;

export interface UndoRecord {
  readonly kind: number;
  /** Disks are numbered in the order of their DISK records. */
  readonly disk: number;
  readonly offset: Physical;
  readonly length: number;
  readonly payload: Buffer;
}

export function crcOf(bytes: Uint8Array): number {
  return ~rawCrc32c(~0, bytes) >>> 0;
}

function headerCrc(header: Buffer): number {
  return crcOf(header.subarray(0, Header.offsets.checksum));
}

function isChange({ kind }: UndoRecord): boolean {
  return kind === RecordKind.WRITE || kind === RecordKind.RESIZE;
}

/** Appends records. They count once the header includes them, so a torn end is told from a damaged file. */
export class UndoWriter {
  private waiting: Buffer[] = [];
  private end = FIRST_RECORD;
  private changes = 0;

  constructor(readonly file: Device) {}

  add(record: UndoRecord): number {
    const bytes = Buffer.concat([RecordHead.encode({ ...record, payloadSize: record.payload.length }), record.payload]);
    bytes.writeUInt32LE(crcOf(bytes.subarray(RecordHead.offsets.kind)));
    this.waiting.push(bytes);
    if (isChange(record)) this.changes++;
    return bytes.length;
  }

  /** Returns when all records would survive a power cut. */
  commit(): void {
    if (this.waiting.length === 0) return;
    const records = Buffer.concat(this.waiting);
    if (this.end === FIRST_RECORD) this.writeHeader(FIRST_RECORD, 0);
    this.file.write(records, this.end);
    this.file.flush();
    this.writeHeader(this.end + records.length, this.changes);
    this.file.flush();
    this.waiting = [];
    this.end += records.length;
  }

  private writeHeader(end: number, changes: number): void {
    const header = Header.encode({ version: VERSION, end, changes });
    header.write(MAGIC, 'latin1');
    header.writeUInt32LE(headerCrc(header), Header.offsets.checksum);
    this.file.write(header, 0);
  }
}

/** Whether a file is an undo file of a command that changed nothing. */
export function recordsNoChange(file: Device): boolean {
  const header = peekBytes(file, 0, Header.size);
  const { magic, version, changes, checksum } = Header.read(header, 0);
  return magic === MAGIC && version === VERSION && checksum === headerCrc(header) && changes === 0;
}

export class UndoReader {
  private readonly end: number;

  constructor(readonly file: Device) {
    const header = peekBytes(file, 0, Header.size);
    const { magic, version, end, checksum } = Header.read(header, 0);
    if (file.size === 0)
      throw new BtrkitError(
        'ERR_UNDO_FILE',
        `${file.name} is empty`,
        'If its command was cut off, that had not written anything yet.',
      );
    if (magic !== MAGIC)
      throw new BtrkitError(
        'ERR_UNDO_FILE',
        `${file.name} is no undo file`,
        'Name the undo file first, then the image.',
      );
    if (version !== VERSION)
      throw new BtrkitError('ERR_UNSUPPORTED', `${file.name} is an undo file of version ${version}`, 'Update btrkit.');
    if (checksum !== headerCrc(header)) throw this.damage('its header has a bad checksum');
    if (end > Math.max(file.size, FIRST_RECORD)) throw this.damage(`it has ${file.size} of its ${end} bytes`);
    this.end = end;
  }

  /** Each record, with the position at which `at` finds it again. */
  *records(): Generator<[record: UndoRecord, position: number]> {
    for (let position = FIRST_RECORD; position < this.end;) {
      const record = this.at(position);
      yield [record, position];
      position += RecordHead.size + record.payload.length;
    }
  }

  at(position: number): UndoRecord {
    const head = RecordHead.read(peekBytes(this.file, position, RecordHead.size), 0);
    const size = RecordHead.size + head.payloadSize;
    const bytes =
      head.payloadSize <= MAX_PAYLOAD && position + size <= this.end ? readBytes(this.file, position, size) : undefined;
    if (!bytes || crcOf(bytes.subarray(RecordHead.offsets.kind)) !== head.checksum)
      throw this.damage(`the record at ${position} has a bad checksum`);
    if (!Number.isSafeInteger(head.offset + head.length))
      throw this.damage(`the record at ${position} is out of range`);
    return { ...head, payload: bytes.subarray(RecordHead.size) };
  }

  damage(fault: string): BtrkitError {
    return new BtrkitError(
      'ERR_UNDO_FILE',
      `the undo file ${this.file.name} is damaged: ${fault}`,
      'Use another copy of it.',
    );
  }
}
