// POSIX ACLs as Linux stores them, and how they are tied to a file's mode.
import type { ByteString } from '../base/byte-string.js';

export const ACCESS_ACL = 'system.posix_acl_access' as ByteString;
export const DEFAULT_ACL = 'system.posix_acl_default' as ByteString;

const VERSION = 2;
const HEADER_SIZE = 4;
const ENTRY_SIZE = 8;
const PERMISSIONS_AT = 2;
const ID_AT = 4;
/** The letters of the tags 1, 2, 4 and so on: owner, named user, group, named group, mask and others. */
const TAG_LETTERS = 'UuGgmo';
const VALID_ORDER = /^(?:UGm?o|Uu*Gg*mo)$/;

export interface AclEntry {
  readonly tag: number;
  readonly permissions: number;
  readonly id: number;
}

/** As many whole entries as there are, valid or not. */
export function decodeAcl(acl: Buffer): AclEntry[] {
  const entries: AclEntry[] = [];
  for (let at = HEADER_SIZE; at + ENTRY_SIZE <= acl.length; at += ENTRY_SIZE) {
    const permissions = acl.readUInt16LE(at + PERMISSIONS_AT);
    entries.push({ tag: acl.readUInt16LE(at), permissions, id: acl.readUInt32LE(at + ID_AT) });
  }
  return entries;
}

/** Puts the entries in the order that Linux demands. */
export function encodeAcl(entries: readonly AclEntry[]): Buffer {
  const acl = Buffer.alloc(HEADER_SIZE + entries.length * ENTRY_SIZE);
  let at = acl.writeUInt32LE(VERSION);
  for (const { tag, permissions, id } of entries.toSorted((left, right) => left.tag - right.tag || left.id - right.id))
    at = acl.writeUInt32LE(id, acl.writeUInt16LE(permissions, acl.writeUInt16LE(tag, at)));
  return acl;
}

/** A letter for each entry. */
function tagsOf(acl: Buffer): string {
  return decodeAcl(acl)
    .map(({ tag }) => TAG_LETTERS[Math.log2(tag)] ?? '?')
    .join('');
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
  return VALID_ORDER.test(tagsOf(acl)) && decodeAcl(acl).every(({ permissions }) => permissions <= 7);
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
