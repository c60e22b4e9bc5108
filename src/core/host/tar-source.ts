import { type ByteString, display } from '../base/byte-string.js';
import { BtrkitError } from '../base/errors.js';
import { alignUp, MIB } from '../base/numbers.js';
import { onFirstUse } from '../base/optional-module.js';
import type { Range } from '../base/ranges.js';
import { FILE_KINDS, type FileKind, packDevice, PERMISSION_MASK } from '../format/inode-items.js';
import { LocalStream } from './local-stream.js';
import { type PaxRecord, TAR_BLOCK } from './pax.js';
import type { SourceEntry } from './source.js';
import * as fields from './tar-fields.js';
import { decimal, numberAt, TarFault, textAt } from './tar-fields.js';
import { UnpackedStream } from './unpacked-stream.js';

type Header = import('tar/header').Header;
const headerModule = onFirstUse<typeof import('tar/header')>('tar/header', 'reading a tar archive');

/** Its path is as the archive has it, and so may hold anything. */
export interface TarEntry extends SourceEntry {
  /** Of a hard link: the path of an earlier entry. */
  readonly sameAs?: ByteString;
}

const KINDS: Readonly<Record<string, FileKind | undefined>> = {
  ...{ '': 'file', 0: 'file', 1: 'file', 7: 'file', S: 'file' },
  ...{ 2: 'symlink', 3: 'char', 4: 'block', 5: 'dir', D: 'dir', 6: 'fifo' },
};
const FIELD = { name: 0, type: 156, link: 157, magic: 257, major: 329, minor: 337, prefix: 345 };
const GNU_SPARSE = { map: 386, entriesInHeader: 4, entriesInBlock: 21, numberSize: 12, size: 483 };
const LARGEST_EXTENSION = 64 * MIB;
const MAX_ID = 2 ** 32 - 1;
const [MAX_MAJOR, MAX_MINOR] = [2 ** 12 - 1, 2 ** 20 - 1];

function bounded(value: number | undefined, max: number, what: string): number {
  if (value === undefined || (value >= 0 && value <= max)) return value ?? 0;
  throw new TarFault(`has a bad ${what}`);
}

function nameOf(block: Buffer): ByteString {
  const prefix = textAt(block, FIELD.magic, 6) === 'ustar' ? textAt(block, FIELD.prefix, 155) : '';
  return `${prefix && `${prefix}/`}${textAt(block, FIELD.name, 100)}` as ByteString;
}

/** Reads a ustar, GNU or PAX archive once through. */
export class TarSource {
  private readonly local: LocalStream;
  private readonly stream: UnpackedStream;
  private readonly globalRecords = new Map<string, string>();
  private position = 0;
  /** Where the data of the entry at hand ends. */
  private dataEnd = 0;
  /** Its ranges that have not been read yet, the last first. */
  private unread: Range[] = [];
  private subject = 'its first entry';

  /** `-` is standard input. */
  constructor(path: ByteString) {
    this.local = new LocalStream(path);
    try {
      this.stream = new UnpackedStream(this.local);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Bytes of the file that were read, and how many it has, if that is known. */
  get progress(): [number, number?] {
    return [this.stream.consumed, this.local.knownSize || undefined];
  }

  /** Nothing at the end of the archive. */
  next(): TarEntry | undefined {
    return this.explained(() => {
      this.skipTo(alignUp(this.dataEnd, TAR_BLOCK));
      if (this.position > 0) this.subject = `the entry at byte ${this.position}`;
      const entry = this.readEntry();
      // To the very end, where a compressed stream has its checksum; and whatever writes into a pipe expects it.
      while (!entry && this.stream.next(Infinity).length > 0);
      return entry;
    });
  }

  /** The data of the last entry, in ascending order and with none left out. Holes read as zeros. */
  read(into: Uint8Array, position: number): void {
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

  close(): void {
    this.local.close();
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

  private decodeHeader(block: Buffer): Header {
    const fault = new TarFault(this.position === TAR_BLOCK ? 'is no tar header' : 'has a damaged header');
    try {
      const header = new (headerModule().Header)(block);
      if (header.cksumValid && header.size !== undefined) return header;
    } catch (error) {
      if (error instanceof BtrkitError) throw error;
    }
    throw fault;
  }

  /** Takes in the headers that only say more about the next, and then that one. */
  private readEntry(): TarEntry | undefined {
    const records: PaxRecord[] = [];
    for (let block; (block = this.readBlock()).some(Boolean);) {
      const header = this.decodeHeader(block);
      const type = textAt(block, FIELD.type, 1);
      if (!/[xXgLKV]/.test(type)) return this.describe(block, header, type, records);
      const size = bounded(header.size, LARGEST_EXTENSION, 'extended header');
      const body = this.fill(Buffer.allocUnsafe(alignUp(size, TAR_BLOCK))).subarray(0, size);
      if (type === 'L' || type === 'K') records.push([type === 'L' ? 'path' : 'linkpath', textAt(body, 0, size)]);
      else if (type === 'g')
        for (const [key, value] of fields.parsePaxRecords(body)) this.globalRecords.set(key, value);
      else if (type !== 'V') for (const record of fields.parsePaxRecords(body)) records.push(record);
    }
    return undefined;
  }

  private describe(block: Buffer, header: Header, type: string, own: readonly PaxRecord[]): TarEntry {
    const records = new Map([...this.globalRecords, ...own]);
    const path = (records.get('GNU.sparse.name') || records.get('path') || nameOf(block)) as ByteString;
    this.subject = display(path);
    const kind = /^0?$/.test(type) && path.endsWith('/') ? 'dir' : KINDS[type];
    if (!kind) throw new TarFault(`has the unknown type "${display(type as ByteString)}"`);
    const numberOf = (key: 'size' | 'uid' | 'gid', max: number): number =>
      bounded(records.get(key) ? decimal(records.get(key), key) : header[key], max, key);
    const storedSize = type === '5' || type === '1' ? 0 : numberOf('size', Number.MAX_SAFE_INTEGER);
    const oldSparse = type === 'S' ? this.readOldSparseMap(block) : undefined;
    this.dataEnd = this.position + storedSize;
    const sparse = oldSparse ?? this.readPaxSparseMap(records, own);
    const size = kind === 'file' ? (sparse?.size ?? storedSize) : 0;
    const dataRanges = sparse && fields.sparseRanges(sparse.map, size);
    this.unread = dataRanges?.toReversed() ?? [{ start: 0, end: size }];
    if (dataRanges && dataRanges.reduce((at, { start, end }) => at + end - start, this.position) !== this.dataEnd)
      throw new TarFault('has a sparse map that does not fit its data');
    const link = (records.get('linkpath') || textAt(block, FIELD.link, 100)) as ByteString;
    const seconds = Number(header.mtime ?? 0) / 1000;
    const mtime = fields.parsePaxTime(records.get('mtime')) ?? { sec: seconds || 0, nsec: 0 };
    const deviceNumber = (field: 'major' | 'minor', max: number): number => {
      const text = records.get(`SCHILY.dev${field}`);
      return bounded(text ? Number(text) : numberAt(block, FIELD[field], 8), max, 'device number');
    };
    const isDevice = kind === 'char' || kind === 'block';
    return {
      path,
      mode: FILE_KINDS[kind].mode | (kind === 'symlink' ? 0o777 : (header.mode ?? 0) & PERMISSION_MASK),
      uid: numberOf('uid', MAX_ID),
      gid: numberOf('gid', MAX_ID),
      size,
      device: isDevice ? packDevice(deviceNumber('major', MAX_MAJOR), deviceNumber('minor', MAX_MINOR)) : 0,
      atime: fields.parsePaxTime(records.get('atime')) ?? mtime,
      mtime,
      ctime: fields.parsePaxTime(records.get('ctime')) ?? mtime,
      xattrs: records.size > 0 ? fields.xattrsOfRecords(records) : [],
      linkTarget: kind === 'symlink' ? link : undefined,
      sameAs: type === '1' ? link : undefined,
      dataRanges,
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
