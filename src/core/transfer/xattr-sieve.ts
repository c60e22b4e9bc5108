// Which attributes of a file from elsewhere Linux would accept, and the warnings about the others.
import { type ByteString, display } from '../base/byte-string.js';
import type { Observer } from '../base/observer.js';
import { plural } from '../base/sizes.js';
import { ACCESS_ACL, DEFAULT_ACL, isExtendedAcl, isValidAcl, modeOfAcl } from '../format/acl.js';
import { type FileKind, kindOfMode, type Xattr } from '../format/inode-items.js';
import { canCompress, COMPRESSION_PROPERTY, isCompressionValue } from '../fs/write/data/compression-property.js';
import { canHaveXattr, isKnownXattr } from '../fs/write/xattrs.js';
import type { Entry } from './entry.js';

/** By revision. */
const CAPABILITY_SIZES: Partial<Record<number, number>> = { 2: 20, 3: 24 };

function isValid({ name, value }: Xattr): boolean {
  if (name === ACCESS_ACL || name === DEFAULT_ACL) return isValidAcl(value);
  if (name === 'security.capability') return value.length === CAPABILITY_SIZES[value[3]];
  return name !== COMPRESSION_PROPERTY || isCompressionValue(value);
}

function obstacleTo(xattr: Xattr, kind: FileKind | undefined, flags: number): string | undefined {
  if (!isKnownXattr(xattr.name)) return 'btrfs has no such namespace';
  if (!canHaveXattr(kind, xattr.name)) return 'Linux does not allow it on that kind of file';
  if (xattr.name === COMPRESSION_PROPERTY && !canCompress(flags)) return 'what has no checksums is not compressed';
  return isValid(xattr) ? undefined : 'Linux does not accept its value';
}

/** An archive from macOS has the same attribute on every file, so each name gets one warning. */
export class XattrSieve {
  private readonly leftOut = new Map<string, { name: ByteString; reason: string; first: ByteString; others: number }>();

  /** Those that a file with these inode flags can have. As in Linux, an ACL sets the mode, and is kept if it says more. */
  sift(entry: Entry, path: ByteString, flags = 0): Pick<Entry, 'mode' | 'xattrs'> {
    if (entry.xattrs.length === 0) return entry;
    let { mode } = entry;
    const xattrs = entry.xattrs.filter((xattr) => {
      const reason = obstacleTo(xattr, kindOfMode(mode), flags);
      if (!reason && xattr.name === ACCESS_ACL) mode = (mode & ~0o777) | modeOfAcl(xattr.value);
      if (!reason) return xattr.name !== ACCESS_ACL || isExtendedAcl(xattr.value);
      const known = this.leftOut.get(reason + xattr.name);
      if (known) known.others++;
      else this.leftOut.set(reason + xattr.name, { name: xattr.name, reason, first: path, others: 0 });
      return false;
    });
    return { mode, xattrs };
  }

  report(observer: Observer): void {
    for (const { name, reason, first, others } of this.leftOut.values()) {
      const files = `${display(first) || '.'}${others > 0 ? ` and ${plural(others, 'other file')}` : ''}`;
      observer.warn(`${files} cannot have the attribute ${display(name)}: ${reason}`);
    }
  }
}
