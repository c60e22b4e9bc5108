// POSIX ACLs, as far as they are tied to a file's mode.
import type { ByteString } from '../../base/byte-string.js';

export const ACCESS_ACL = 'system.posix_acl_access' as ByteString;
export const DEFAULT_ACL = 'system.posix_acl_default' as ByteString;

const VERSION = 2;
const HEADER_SIZE = 4;
const ENTRY_SIZE = 8;
const PERMISSIONS_AT = 2;
/** The letters of the tags 1, 2, 4 and so on: owner, named user, group, named group, mask and others. */
const TAG_LETTERS = 'UuGgmo';
const VALID_ORDER = /^(?:UGm?o|Uu*Gg*mo)$/;

/** A letter for each entry. */
function tagsOf(acl: Buffer): string {
  let tags = '';
  for (let at = HEADER_SIZE; at < acl.length; at += ENTRY_SIZE)
    tags += TAG_LETTERS[Math.log2(acl.readUInt16LE(at))] ?? '?';
  return tags;
}

function permissionsAt(entry: number): number {
  return HEADER_SIZE + entry * ENTRY_SIZE + PERMISSIONS_AT;
}

/** Where the bits for owner, group and others are. */
function modePlaces(acl: Buffer): number[] {
  const tags = tagsOf(acl);
  return ['U', tags.includes('m') ? 'm' : 'G', 'o'].map((tag) => permissionsAt(tags.indexOf(tag)));
}

export function isValidAcl(acl: Buffer): boolean {
  if (acl.length % ENTRY_SIZE !== HEADER_SIZE || acl.readUInt32LE(0) !== VERSION) return false;
  const tags = tagsOf(acl);
  return VALID_ORDER.test(tags) && [...tags].every((_, entry) => acl.readUInt16LE(permissionsAt(entry)) <= 7);
}

/** Whether it says more than a mode can. Linux stores no other as a file's own. */
export function isExtendedAcl(acl: Buffer): boolean {
  return tagsOf(acl).includes('m');
}

/** The nine permission bits. */
export function modeOfAcl(acl: Buffer): number {
  return modePlaces(acl).reduce((mode, at) => (mode << 3) | acl.readUInt16LE(at), 0);
}

export function aclWithMode(acl: Buffer, mode: number): Buffer {
  const changed = Buffer.from(acl);
  modePlaces(acl).forEach((at, index) => changed.writeUInt16LE((mode >> (6 - 3 * index)) & 7, at));
  return changed;
}
