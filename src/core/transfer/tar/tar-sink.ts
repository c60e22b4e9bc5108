import type { ByteString } from '../../base/byte-string.js';
import { alignDown, alignUp, KIB } from '../../base/numbers.js';
import { type Range, RangeSet } from '../../base/ranges.js';
import { ACCESS_ACL, decodeAcl, DEFAULT_ACL } from '../../format/acl.js';
import { PERMISSION_MASK, unpackDevice, type Xattr } from '../../format/inode-items.js';
import { isBtrfsProperty, type OnUnset } from '../../host/set-attributes.js';
import type { Content, ImageEntry } from '../image/image-source.js';
import type { Outcome, Sink } from '../sink.js';
import { encodeTarHeader, type PaxRecord, paxTime, TAR_BLOCK, type TarHeader } from './pax.js';

const TYPES = { file: '0', hardLink: '1', symlink: '2', char: '3', block: '4', dir: '5', fifo: '6' } as const;
const BUFFER_SIZE = 256 * KIB;
const ZEROS = Buffer.alloc(64 * KIB);

const ACL_KEYS = new Map([
  [ACCESS_ACL, 'SCHILY.acl.access'],
  [DEFAULT_ACL, 'SCHILY.acl.default'],
]);
/** By the bit of the tag. */
const ACL_KINDS = ['user', 'user', 'group', 'group', 'mask', 'other'];
const NAMED_TAGS = 0x02 | 0x08;

function aclText(value: Buffer): string {
  const entries = decodeAcl(value).flatMap(({ tag, permissions, id }) => {
    const kind = ACL_KINDS[Math.log2(tag)];
    const rights = [...'rwx'].map((letter, bit) => (permissions & (4 >> bit) ? letter : '-'));
    return kind ? `${kind}:${tag & NAMED_TAGS ? id : ''}:${rights.join('')}` : [];
  });
  return entries.join(',');
}

/** An ACL goes in twice, because `tar --xattrs` reads one form and `tar --acls` the other. */
function xattrRecords({ name, value }: Xattr): PaxRecord[] {
  if (isBtrfsProperty(name) || name.includes('\0')) return [];
  const key = `SCHILY.xattr.${name.replaceAll('%', '%25').replaceAll('=', '%3D')}`;
  const records: PaxRecord[] = [[key, value.toString('latin1')]];
  const aclKey = ACL_KEYS.get(name);
  return aclKey ? [...records, [aclKey, aclText(value)]] : records;
}

/** The parts of a file that go into the archive: all but its holes, in whole blocks. */
function storedRanges(content: Content, size: number): RangeSet {
  const ranges = new RangeSet();
  for (const { start, end } of content.dataRanges()) {
    ranges.add(alignDown(start, TAR_BLOCK), Math.min(alignUp(end, TAR_BLOCK), size));
  }
  return ranges;
}

/** GNU's sparse format 1.0: before the data, how many ranges there are and the offset and length of each. */
function sparseMap(ranges: readonly Range[], size: number): Buffer {
  const all = ranges.at(-1)?.end === size ? ranges : [...ranges, { start: size, end: size }];
  const text = `${all.length}\n${all.map(({ start, end }) => `${start}\n${end - start}\n`).join('')}`;
  return Buffer.concat([Buffer.from(text)], alignUp(text.length, TAR_BLOCK));
}

/** Writes a POSIX (pax) archive as a stream. A folder's handle is its depth. */
export class TarSink implements Sink<number> {
  private readonly buffer = Buffer.allocUnsafe(BUFFER_SIZE);
  private buffered = 0;
  private readonly firstNames = new Map<string, ByteString>();

  constructor(
    private readonly output: (bytes: Buffer) => void,
    private readonly onUnset: OnUnset,
  ) {}

  open(top: ImageEntry): number {
    this.writeHeader(top, { type: TYPES.dir });
    return 0;
  }

  enter(parent: number, entry: ImageEntry): number {
    this.writeHeader(entry, { type: TYPES.dir, path: `.${entry.path}/` as ByteString });
    return parent + 1;
  }

  add(_: number, entry: ImageEntry): Outcome {
    const { kind, device, content, linkId, linkTarget } = entry;
    if (kind === 'socket') {
      this.onUnset('socket', 'tar cannot hold sockets');
      return 'unsupported';
    }
    const firstName = linkId === undefined ? undefined : this.firstNames.get(linkId);
    if (firstName) this.writeHeader({ ...entry, xattrs: [] }, { type: TYPES.hardLink, linkPath: firstName });
    else if (content) this.writeFile(entry, content);
    else this.writeHeader(entry, { type: TYPES[kind], linkPath: linkTarget, device: unpackDevice(device) });
    if (linkId !== undefined && !firstName) this.firstNames.set(linkId, `.${entry.path}` as ByteString);
    return 'made';
  }

  leave(depth: number): void {
    if (depth > 0) return;
    this.writeZeros(2 * TAR_BLOCK);
    this.flush();
  }

  survives(): boolean {
    return false;
  }

  private writeHeader(entry: ImageEntry, fields: Partial<TarHeader>, records: readonly PaxRecord[] = []): void {
    const { mode, uid, gid, atime, mtime } = entry;
    const path = `.${entry.path}` as ByteString;
    const header = { path, type: TYPES.file, mode: mode & PERMISSION_MASK, uid, gid, size: 0, mtime, ...fields };
    this.write(encodeTarHeader(header, [['atime', paxTime(atime)], ...records, ...entry.xattrs.flatMap(xattrRecords)]));
  }

  private writeFile(entry: ImageEntry, content: Content): void {
    const { size } = entry;
    const stored = storedRanges(content, size);
    const { total } = stored;
    if (total === size) {
      this.writeHeader(entry, { size });
    } else {
      const map = sparseMap([...stored], size);
      // The name under which a tar that knows no sparse files puts the map and the data.
      const path = `./GNUSparseFile.0/${entry.name.slice(0, 80)}` as ByteString;
      this.writeHeader(entry, { path, size: map.length + total }, [
        ['GNU.sparse.major', '1'],
        ['GNU.sparse.minor', '0'],
        ['GNU.sparse.name', `.${entry.path}`],
        ['GNU.sparse.realsize', String(size)],
      ]);
      this.write(map);
    }
    let position = 0;
    const fillTo = (end: number): void => {
      for (const range of stored.within(position, end)) this.writeZeros(range.end - range.start);
    };
    for (const { start, bytes } of content.pieces()) {
      fillTo(start);
      position = start + bytes.length;
      for (const part of stored.within(start, position))
        this.write(bytes.subarray(part.start - start, part.end - start));
    }
    fillTo(size);
    this.writeZeros(alignUp(total, TAR_BLOCK) - total);
  }

  private writeZeros(count: number): void {
    for (; count > 0; count -= ZEROS.length) this.write(ZEROS.subarray(0, count));
  }

  private write(bytes: Buffer): void {
    if (this.buffered + bytes.length > BUFFER_SIZE) this.flush();
    if (bytes.length > BUFFER_SIZE) this.output(bytes);
    else this.buffered += bytes.copy(this.buffer, this.buffered);
  }

  private flush(): void {
    this.output(this.buffer.subarray(0, this.buffered));
    this.buffered = 0;
  }
}
