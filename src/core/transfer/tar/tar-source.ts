import { type ByteString, display } from '../../base/byte-string.js';
import { BtrkitError } from '../../base/errors.js';
import { alignUp, MIB } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import type { Range } from '../../base/ranges.js';
import { FILE_KINDS, type FileKind, packDevice, PERMISSION_MASK } from '../../format/inode-items.js';
import type { ByteStream } from '../../host/local-stream.js';
import type { Entry } from '../entry.js';
import { type PaxRecord, TAR_BLOCK } from './pax.js';
import {
  decimal,
  numberAt,
  parsePaxRecords,
  parsePaxTime,
  sparseRanges,
  TarFault,
  textAt,
  xattrsOfRecords,
} from './tar-fields.js';
import { headerNumber, headerPath, headerText, isHeader } from './tar-header.js';
import { packingOf, UnpackedStream } from './unpacked-stream.js';

/** Its path is as the archive has it, and so may hold anything. */
export interface TarEntry extends Entry {
  /** Of a hard link: the path of an earlier entry. */
  readonly sameAs?: ByteString;
}

const KINDS: Readonly<Record<string, FileKind | undefined>> = {
  ...{ '': 'file', 0: 'file', 1: 'file', 7: 'file', S: 'file' },
  ...{ 2: 'symlink', 3: 'char', 4: 'block', 5: 'dir', D: 'dir', 6: 'fifo' },
};
const GNU_SPARSE = { map: 386, entriesInHeader: 4, entriesInBlock: 21, numberSize: 12, size: 483 };
const LARGEST_EXTENSION = 64 * MIB;
const MAX_ID = 2 ** 32 - 1;
const [MAX_MAJOR, MAX_MINOR] = [2 ** 12 - 1, 2 ** 20 - 1];

function bounded(value: number, max: number, what: string, min = 0): number {
  if (value >= min && value <= max) return value;
  throw new TarFault(`has a bad ${what}`);
}

/** Reads ustar, GNU or PAX archives once through: one, or several that were joined. */
export class TarSource {
  private readonly stream: UnpackedStream;
  private readonly globalRecords = new Map<string, string>();
  private position = 0;
  /** Where the data of the entry at hand ends. */
  private dataEnd = 0;
  /** Its ranges that have not been read yet, the last first. */
  private unread: Range[] = [];
  private subject = 'its first entry';
  private archives = 1;
  private readonly from = this.read.bind(this);

  constructor(
    private readonly local: ByteStream,
    private readonly observer: Observer,
  ) {
    this.stream = new UnpackedStream(local);
  }

  /** Bytes of the file that were read, and how many it has, if that is known. */
  get progress(): [number, number?] {
    return [this.stream.consumed, this.local.knownSize || undefined];
  }

  *entries(): Generator<TarEntry> {
    const next = (): TarEntry | undefined => {
      this.skipTo(alignUp(this.dataEnd, TAR_BLOCK));
      return this.readEntry();
    };
    for (let entry; (entry = this.explained(next));) yield entry;
  }

  /** The data of the last entry, in ascending order and with none left out. Holes read as zeros. */
  private read(into: Uint8Array, position: number): void {
    const end = position + into.length;
    let filled = position;
    for (let range; (range = this.unread.at(-1)) && range.start < end;) {
      const [from, to] = [Math.max(range.start, position), Math.min(range.end, end)];
      into.fill(0, filled - position, from - position);
      this.explained(() => this.fill(into.subarray(from - position, to - position)));
      filled = to;
      if (range.end > end) break;
      this.unread.pop();
    }
    into.fill(0, filled - position);
  }

  private explained<T>(step: () => T): T {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof TarFault)) throw error;
      throw new BtrkitError('ERR_BAD_TAR', `${this.local.name}: ${this.subject} ${error.message}`);
    }
  }

  private some(limit: number): Buffer {
    const part = this.stream.next(limit);
    if (part.length === 0) throw new TarFault('is cut off: the archive ends early');
    this.position += part.length;
    return part;
  }

  private fill<T extends Uint8Array>(into: T): T {
    for (let done = 0, part; done < into.length; done += part.length)
      into.set((part = this.some(into.length - done)), done);
    return into;
  }

  private skipTo(position: number): void {
    while (this.position < position) this.some(position - this.position);
  }

  private readBlock(): Buffer {
    return this.fill(Buffer.allocUnsafe(TAR_BLOCK));
  }

  /** Shorter only at the end of the stream. */
  private readBlockOrRest(): Buffer {
    const block = Buffer.allocUnsafe(TAR_BLOCK);
    let length = 0;
    for (let part; length < TAR_BLOCK && (part = this.stream.next(TAR_BLOCK - length)).length > 0;)
      length += part.copy(block, length);
    this.position += length;
    return block.subarray(0, length);
  }

  private warn(message: string): void {
    this.observer.warn(`${this.local.name}: ${message}`);
  }

  /**
   * After a block of zeros: the first header of a further archive, if there is one. Otherwise it reads to the very end,
   * where a compressed stream has its checksum; and whatever writes into a pipe expects that.
   */
  private readPastEnd(): Buffer | undefined {
    const end = this.position - TAR_BLOCK;
    let block;
    do block = this.readBlockOrRest();
    while (block.length > 0 && !block.some(Boolean));
    if (block.length === 0) return undefined;
    const start = this.position - block.length;
    const damage = new TarFault(end === 0 ? 'is no tar header' : 'has zeros for a header, but the archive goes on');
    if (start < end + 2 * TAR_BLOCK) throw damage;
    if (isHeader(block)) {
      if (++this.archives === 2) this.warn(`a further archive starts at byte ${start}; all are unpacked, as by tar -i`);
      this.globalRecords.clear();
      return block;
    }
    if (end === 0) throw damage;
    const packing = packingOf(block);
    if (packing) {
      const message = `${this.local.name}: the archive is followed by ${packing.name} data, at byte ${start}`;
      throw new BtrkitError('ERR_BAD_TAR', message, 'Decompress each archive before you join them.');
    }
    while ((block = this.readBlockOrRest()).length > 0) if (isHeader(block)) throw damage;
    this.warn(`what follows the end of the archive, from byte ${start} on, is no archive and is ignored`);
    return undefined;
  }

  private readHeader(mayEnd: boolean): Buffer | undefined {
    const isFirst = this.position === 0;
    if (!isFirst && mayEnd) this.subject = `the entry at byte ${this.position}`;
    const block = this.readBlock();
    if (isHeader(block)) return block;
    if (mayEnd && !block.some(Boolean)) return this.readPastEnd();
    throw new TarFault(isFirst ? 'is no tar header' : 'has a damaged header');
  }

  /** Takes in the headers that only say more about the next, and then that one. */
  private readEntry(): TarEntry | undefined {
    const records: PaxRecord[] = [];
    const longNames: PaxRecord[] = [];
    for (let block; (block = this.readHeader(records.length + longNames.length === 0));) {
      const type = headerText(block, 'type');
      if (!/[xXgLKVN]/.test(type)) return this.describe(block, type, [...longNames, ...records]);
      const size = bounded(headerNumber(block, 'size'), LARGEST_EXTENSION, 'extended header');
      const body = this.fill(Buffer.allocUnsafe(alignUp(size, TAR_BLOCK))).subarray(0, size);
      if (type === 'L' || type === 'K') longNames.push([type === 'L' ? 'path' : 'linkpath', textAt(body, 0, size)]);
      else if (type === 'g') for (const [key, value] of parsePaxRecords(body)) this.globalRecords.set(key, value);
      else if (type === 'x' || type === 'X') for (const record of parsePaxRecords(body)) records.push(record);
      else records.length = longNames.length = 0;
      if (type === 'N') this.warn('its list of renames, which only old versions of GNU tar follow, is ignored');
    }
    return undefined;
  }

  private kindOf(type: ByteString, path: ByteString): FileKind {
    if (/^[07]?$/.test(type) && path.endsWith('/')) return 'dir';
    if (!KINDS[type]) this.warn(`${this.subject} has the unknown type "${display(type)}", and becomes a regular file`);
    return KINDS[type] ?? 'file';
  }

  private describe(block: Buffer, type: ByteString, own: readonly PaxRecord[]): TarEntry {
    const records = new Map([...this.globalRecords, ...own]);
    const path = (records.get('GNU.sparse.name') || records.get('path') || headerPath(block)) as ByteString;
    const continued = type === 'M' ? path : (records.get('GNU.volume.filename') as ByteString | undefined);
    this.subject = display(continued ?? path);
    if (continued !== undefined) throw new TarFault('is continued from another volume, which only tar -M can join');
    const kind = this.kindOf(type, path);
    const numberOf = (key: 'size' | 'uid' | 'gid', max: number): number =>
      bounded(records.get(key) ? decimal(records.get(key), key) : headerNumber(block, key), max, key);
    const hasData = (kind === 'file' && type !== '1') || type === 'D';
    const storedSize = hasData ? numberOf('size', Number.MAX_SAFE_INTEGER) : 0;
    const oldSparse = type === 'S' ? this.readOldSparseMap(block) : undefined;
    this.dataEnd = this.position + storedSize;
    const sparse = oldSparse ?? (hasData ? this.readPaxSparseMap(records, own) : undefined);
    const size = kind === 'file' ? (sparse?.size ?? storedSize) : 0;
    const dataRanges = sparse && sparseRanges(sparse.map, size);
    this.unread = dataRanges?.toReversed() ?? [{ start: 0, end: size }];
    if (dataRanges && dataRanges.reduce((at, { start, end }) => at + end - start, this.position) !== this.dataEnd)
      throw new TarFault('has a sparse map that does not fit its data');
    const link = (records.get('linkpath') || headerText(block, 'link')) as ByteString;
    const mtime = parsePaxTime(records.get('mtime')) ?? {
      sec: bounded(headerNumber(block, 'mtime'), Number.MAX_SAFE_INTEGER, 'time', Number.MIN_SAFE_INTEGER),
      nsec: 0,
    };
    const permissions = bounded(headerNumber(block, 'mode'), MAX_ID, 'mode') & PERMISSION_MASK;
    const deviceNumber = (field: 'major' | 'minor', max: number): number => {
      const text = records.get(`SCHILY.dev${field}`);
      return bounded(text ? Number(text) : headerNumber(block, field), max, 'device number');
    };
    const isDevice = kind === 'char' || kind === 'block';
    return {
      path,
      mode: FILE_KINDS[kind].mode | (kind === 'symlink' ? 0o777 : permissions),
      uid: numberOf('uid', MAX_ID),
      gid: numberOf('gid', MAX_ID),
      size,
      device: isDevice ? packDevice(deviceNumber('major', MAX_MAJOR), deviceNumber('minor', MAX_MINOR)) : 0,
      atime: parsePaxTime(records.get('atime')) ?? mtime,
      mtime,
      ctime: parsePaxTime(records.get('ctime')) ?? mtime,
      xattrs: records.size > 0 ? xattrsOfRecords(records) : [],
      linkTarget: kind === 'symlink' ? link : undefined,
      sameAs: type === '1' ? link : undefined,
      dataRanges,
      from: this.from,
    };
  }

  /** The header has the first pairs of numbers. A flag after each lot says whether a block with more follows. */
  private readOldSparseMap(header: Buffer): { size: number; map: number[] } {
    const { numberSize } = GNU_SPARSE;
    const map: number[] = [];
    for (let [block, at, count] = [header, GNU_SPARSE.map, GNU_SPARSE.entriesInHeader]; ;) {
      for (let left = 2 * count; left > 0; left--, at += numberSize) map.push(numberAt(block, at, numberSize));
      if (block[at] === 0) break;
      [block, at, count] = [this.readBlock(), 0, GNU_SPARSE.entriesInBlock];
    }
    return { size: bounded(numberAt(header, GNU_SPARSE.size, numberSize), Number.MAX_SAFE_INTEGER, 'size'), map };
  }

  /** Version 0.0 has a record for each number, 0.1 one for all, and 1.0 has them in lines before the data. */
  private readPaxSparseMap(
    records: ReadonlyMap<string, string>,
    own: readonly PaxRecord[],
  ): { size: number; map: number[] } | undefined {
    const size = records.get('GNU.sparse.realsize') ?? records.get('GNU.sparse.size');
    if (size === undefined) return undefined;
    const texts =
      records.get('GNU.sparse.major') === '1'
        ? this.readSparseLines()
        : (records.get('GNU.sparse.map')?.match(/[^,]+/g) ??
          own.filter(([key]) => /^GNU\.sparse\.(offset|numbytes)$/.test(key)).map(([, value]) => value));
    return { size: decimal(size, 'size'), map: texts.map((text) => decimal(text, 'sparse map')) };
  }

  private readSparseLines(): string[] {
    const lines = [''];
    while (lines.length === 1 || lines.length < 2 + 2 * decimal(lines[0], 'sparse map')) {
      const rest = lines.pop() ?? '';
      if (this.position >= this.dataEnd || rest.length > TAR_BLOCK) throw new TarFault('has a bad sparse map');
      lines.push(...(rest + this.readBlock().toString('latin1')).split('\n'));
    }
    return lines.slice(1, 1 + 2 * Number(lines[0]));
  }
}
