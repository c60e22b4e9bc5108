// The header block of a tar entry. Its name may be cut short, so nothing is concluded from it here.
import type { ByteString } from '../../base/byte-string.js';
import { TAR_BLOCK } from './pax.js';
import { numberAt, textAt } from './tar-fields.js';

const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  link: [157, 100],
  magic: [257, 6],
  major: [329, 8],
  minor: [337, 8],
  prefix: [345, 155],
} as const;
const SPACE = 0x20;

export function headerText(block: Buffer, field: keyof typeof FIELDS): ByteString {
  return textAt(block, FIELDS[field][0], FIELDS[field][1]);
}

export function headerNumber(block: Buffer, field: keyof typeof FIELDS): number {
  return numberAt(block, FIELDS[field][0], FIELDS[field][1]);
}

/** Only ustar has a prefix; GNU keeps other things there. */
export function headerPath(block: Buffer): ByteString {
  const prefix = headerText(block, 'magic') === 'ustar' ? headerText(block, 'prefix') : '';
  return `${prefix && `${prefix}/`}${headerText(block, 'name')}` as ByteString;
}

/** Whether its checksum is right. Some old programs added the bytes up with their signs. */
export function isHeader(block: Buffer): boolean {
  if (block.length < TAR_BLOCK) return false;
  const [start, length] = FIELDS.checksum;
  let [sum, highBytes] = [0, 0];
  for (let at = 0; at < TAR_BLOCK; at++) {
    const byte = at >= start && at < start + length ? SPACE : block[at];
    sum += byte;
    highBytes += byte >> 7;
  }
  const stored = headerNumber(block, 'checksum');
  return stored > 0 && (stored === sum || stored === sum - 256 * highBytes);
}
