// Headers of POSIX tar archives. The tar packages take only UTF-8 text and milliseconds, and write no sparse files.
import type { ByteString } from '../../base/byte-string.js';
import type { Time } from '../../base/environment.js';
import { alignUp } from '../../base/numbers.js';
import type { Entry } from '../entry.js';

export const TAR_BLOCK = 512;

export interface TarHeader extends Pick<Entry, 'path' | 'mode' | 'uid' | 'gid' | 'size' | 'mtime'> {
  readonly type: string;
  readonly linkPath?: ByteString;
  readonly device?: { readonly major: number; readonly minor: number };
}

/** Key and value are bytes, one in each character. */
export type PaxRecord = readonly [key: string, value: string];

const NAME_LENGTH = 100;
const MAX_SHORT_NUMBER = 8 ** 7 - 1;
const MAX_LONG_NUMBER = 8 ** 11 - 1;
const CHECKSUM_AT = 148;

export function paxTime({ sec, nsec }: Time): string {
  const total = BigInt(sec) * 1_000_000_000n + BigInt(nsec);
  const digits = String(total < 0 ? -total : total).padStart(10, '0');
  return `${total < 0 ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`;
}

/** A record starts with its own length. */
function encodeRecord([key, value]: PaxRecord): string {
  const rest = ` ${key}=${value}\n`;
  const guess = rest.length + String(rest.length).length;
  return `${rest.length + String(guess).length}${rest}`;
}

function ustarBlock({ path, type, mode, uid, gid, size, mtime, linkPath, device }: TarHeader): Buffer {
  const block = Buffer.alloc(TAR_BLOCK);
  const octal = (at: number, max: number, value: number): void => {
    block.write((value >= 0 && value <= max ? value : 0).toString(8).padStart(max.toString(8).length, '0'), at);
  };
  // Some readers take an entry for a folder if its name is cut short after a slash.
  block.write(path.length > NAME_LENGTH ? path.slice(0, NAME_LENGTH).replace(/\/$/, '') : path, 'latin1');
  octal(100, MAX_SHORT_NUMBER, mode);
  octal(108, MAX_SHORT_NUMBER, Math.min(uid, MAX_SHORT_NUMBER));
  octal(116, MAX_SHORT_NUMBER, Math.min(gid, MAX_SHORT_NUMBER));
  octal(124, MAX_LONG_NUMBER, size);
  octal(136, MAX_LONG_NUMBER, mtime.sec);
  block.write(`        ${type}`, CHECKSUM_AT);
  block.write(linkPath ?? '', 157, NAME_LENGTH, 'latin1');
  block.write('ustar\x0000', 257);
  octal(329, MAX_SHORT_NUMBER, device?.major ?? 0);
  octal(337, MAX_SHORT_NUMBER, device?.minor ?? 0);
  const checksum = block.reduce((sum, byte) => sum + byte, 0);
  block.write(`${checksum.toString(8).padStart(6, '0')}\0`, CHECKSUM_AT);
  return block;
}

/** An extended header with `records` and all that the plain header has no room for, then the plain one. */
export function encodeTarHeader(header: TarHeader, records: readonly PaxRecord[]): Buffer {
  const { path, linkPath = '', uid, gid, size, mtime } = header;
  const all: PaxRecord[] = [['mtime', paxTime(mtime)]];
  if (path.length > NAME_LENGTH) all.push(['path', path]);
  if (linkPath.length > NAME_LENGTH) all.push(['linkpath', linkPath]);
  if (uid >= MAX_SHORT_NUMBER) all.push(['uid', String(uid)]);
  if (gid >= MAX_SHORT_NUMBER) all.push(['gid', String(gid)]);
  if (size > MAX_LONG_NUMBER) all.push(['size', String(size)]);
  const body = Buffer.from([...all, ...records].map(encodeRecord).join(''), 'latin1');
  const extended = {
    path: './PaxHeader' as ByteString,
    type: 'x',
    mode: 0o644,
    uid: 0,
    gid: 0,
    size: body.length,
    mtime,
  };
  const padding = Buffer.alloc(alignUp(body.length, TAR_BLOCK) - body.length);
  return Buffer.concat([ustarBlock(extended), body, padding, ustarBlock(header)]);
}
