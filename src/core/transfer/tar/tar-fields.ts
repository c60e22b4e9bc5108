// The values in tar headers: names as bytes, nanoseconds, attributes, ACLs, and GNU's own fields.
import { type ByteString, display, readByteString } from '../../base/byte-string.js';
import type { Time } from '../../base/environment.js';
import type { Range } from '../../base/ranges.js';
import { timeOfNanoseconds } from '../../base/time.js';
import { ACCESS_ACL, type AclEntry, DEFAULT_ACL, encodeAcl } from '../../format/acl.js';
import type { Xattr } from '../../format/inode-items.js';
import type { PaxRecord } from './pax.js';

/** Something wrong with the entry at hand. The reader says where that is. */
export class TarFault extends Error {}

export function textAt(block: Buffer, at: number, length: number): ByteString {
  const end = block.indexOf(0, at);
  return readByteString(block, at, end < 0 ? length : Math.min(end - at, length));
}

/** Octal or, with the top bit set, binary with a sign. NaN if it is neither. */
export function numberAt(block: Buffer, at: number, length: number): number {
  if (block[at] === 0x80 || block[at] === 0xff)
    return block.subarray(at + 1, at + length).reduce((sum, byte) => sum * 256 + byte, block[at] === 0xff ? -1 : 0);
  const digits = /^[\0 ]*([0-7]*)(?:[\0 ]|$)/.exec(readByteString(block, at, length))?.[1];
  return digits === undefined ? NaN : parseInt(digits || '0', 8);
}

export function decimal(text: string | undefined, what: string): number {
  if (text !== undefined && /^\d{1,16}$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new TarFault(`has a bad ${what}`);
}

export function parsePaxRecords(body: Buffer): PaxRecord[] {
  const text = body.toString('latin1');
  const records: PaxRecord[] = [];
  for (let at = 0; at < text.length && text[at] !== '\0';) {
    const [space, equals] = [text.indexOf(' ', at), text.indexOf('=', at)];
    const end = at + decimal(text.slice(at, space), 'extended header');
    if (equals < space || equals >= end || text[end - 1] !== '\n') throw new TarFault('has a bad extended header');
    records.push([text.slice(space + 1, equals), text.slice(equals + 1, end - 1)]);
    at = end;
  }
  return records;
}

export function parsePaxTime(text: string | undefined): Time | undefined {
  if (!text) return undefined;
  const match = /^(-?\d{1,15})(?:\.(\d*))?$/.exec(text);
  if (!match) throw new TarFault('has a bad time');
  return timeOfNanoseconds(BigInt(match[1] + (match[2] ?? '').padEnd(9, '0').slice(0, 9)));
}

/** From offsets and lengths in turn, which must lie in order within the file. */
export function sparseRanges(numbers: readonly number[], size: number): Range[] {
  const ranges: Range[] = [];
  for (let index = 0; index < numbers.length; index += 2) {
    const [start, end] = [numbers[index], numbers[index] + numbers[index + 1]];
    if (start === end) continue;
    if (!(start >= (ranges.at(-1)?.end ?? 0) && start < end && end <= size)) throw new TarFault('has a bad sparse map');
    ranges.push({ start, end });
  }
  return ranges;
}

const NO_ID = 0xffffffff;
/** By first letter. The entry for a named user or group has twice the tag of the owner's. */
const ACL_TAGS: Readonly<Record<string, number>> = { u: 1, g: 4, m: 16, o: 32 };

function parseAclEntry(text: string): AclEntry {
  const match = /^(u|user|g|group|m|mask|o|other):(?:([^:]*):)?([r-][w-][x-])(?::(\d+))?$/.exec(text);
  if (!match) throw new TarFault(`has a bad ACL entry, "${display(text as ByteString)}"`);
  const [, kind, name = '', letters, id = name] = match;
  if (!/^\d*$/.test(id) || Number(id) > NO_ID) {
    const who = `the ${kind} "${display(name as ByteString)}"`;
    throw new TarFault(`has an ACL that gives ${who} no number; make the archive with tar --xattrs`);
  }
  const permissions = parseInt(letters.replace(/\w/g, '1').replaceAll('-', '0'), 2);
  return { tag: ACL_TAGS[kind[0]] * (name ? 2 : 1), id: name ? Number(id) : NO_ID, permissions };
}

/** The binary form of Linux. */
function aclFromText(text: string): Buffer | undefined {
  const lines = text.replace(/#.*/g, '').split(/[,\n]/);
  const entries = lines.flatMap((line) => (line.trim() === '' ? [] : parseAclEntry(line.trim())));
  return entries.length > 0 ? encodeAcl(entries) : undefined;
}

function unescaped(name: string, escapes: RegExp): string {
  return name.replace(escapes, (escape) => String.fromCharCode(parseInt(escape.slice(1), 16)));
}

/** Where an ACL or a label is there both as text and as an attribute, the attribute counts. */
export function xattrsOfRecords(records: ReadonlyMap<string, string>): Xattr[] {
  const found = new Map<string, Buffer>();
  for (const [key, value] of records) {
    const [, vendor, name] = /^(SCHILY|LIBARCHIVE)\.xattr\.(.+)$/s.exec(key) ?? [];
    if (vendor === 'LIBARCHIVE') found.set(unescaped(name, /%[0-9A-F]{2}/gi), Buffer.from(value, 'base64'));
    // libarchive writes both records, and escapes more of the name than GNU tar does.
    else if (vendor && !records.has(`LIBARCHIVE.xattr.${name}`))
      found.set(unescaped(name, /%(25|3D)/g), Buffer.from(value, 'latin1'));
  }
  const fromText = (name: string, key: string, convert: (text: string) => Buffer | undefined): void => {
    const text = records.get(key);
    const value = text && !found.has(name) ? convert(text) : undefined;
    if (value) found.set(name, value);
  };
  fromText(ACCESS_ACL, 'SCHILY.acl.access', aclFromText);
  fromText(DEFAULT_ACL, 'SCHILY.acl.default', aclFromText);
  fromText('system.nfs4_acl', 'SCHILY.acl.ace', (text) => Buffer.from(text, 'latin1'));
  fromText('security.selinux', 'RHT.security.selinux', (text) => Buffer.from(`${text}\0`, 'latin1'));
  return Array.from(found, ([name, value]) => ({ name: name as ByteString, value }));
}
