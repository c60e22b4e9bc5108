import type { ByteString } from '../../base/byte-string.js';
import { DamageError, orDamage } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import type { FileKind, Xattr } from '../../format/inode-items.js';
import { BORROWED, type FileReader } from '../../fs/read/file-reader.js';
import type { FileNode, FileSystem } from '../../fs/read/file-system.js';
import { type Visit, walk } from '../../fs/read/walk.js';
import type { Entry, TreeEntry } from '../entry.js';

/** The bytes of a regular file. What no piece has is zeros. */
export interface Content {
  /** Where there may be pieces, in order. */
  dataRanges(): Iterable<Range>;
  /** Each is valid only until the next. */
  pieces(): Iterable<{ readonly start: number; readonly bytes: Buffer }>;
  /** After `pieces`: whether some could not be read. */
  isDamaged(): boolean;
  /** After `pieces`. */
  unverified(): FileReader['unverified'];
}

export interface ImageEntry extends Entry {
  /** Not `.` or `..`, and without `/` or NUL. */
  readonly name: ByteString;
  /** Tells the file from all others in the image, in digits and dashes. */
  readonly id: string;
  readonly kind: FileKind;
  readonly node: FileNode;
  /** Of a regular file. */
  readonly content?: Content;
}

/** A part of a file that cannot be read. */
export interface Loss {
  readonly path: ByteString;
  readonly reason: string;
  /** The bytes of the file, which are left as zeros unless `isSalvaged`. */
  readonly range?: Range;
  /** The range starts with what a broken stream gave, which may be wrong. */
  readonly isSalvaged?: boolean;
}

/** The files of an image as entries. Unless `onLoss` throws, they come without what cannot be read. */
export class ImageFiles {
  constructor(
    private readonly fs: FileSystem,
    private readonly onLoss: (loss: Loss, linkId?: string) => void,
    private readonly onRead?: (bytes: number) => void,
  ) {}

  *entries(top: FileNode): Generator<ImageEntry & TreeEntry> {
    const path = '' as ByteString;
    yield { ...this.entryOf({ path, name: path, node: top }), folder: 0 };
    if (top.kind !== 'dir') return;
    const folderByDepth = [0];
    let folders = 0;
    for (const visit of walk(this.fs, top, path, { onFault: (path, reason) => this.onLoss({ path, reason }) })) {
      yield Object.assign(this.entryOf(visit), { folder: folderByDepth[visit.depth - 1] });
      if (visit.node.kind === 'dir') folderByDepth[visit.depth] = ++folders;
    }
  }

  entryOf({ path, name, node }: Omit<Visit, 'depth'>): ImageEntry {
    const { kind, item, subvolume, inode } = node;
    const size = kind === 'file' ? safeNumber(item.size) : 0;
    const linkTarget = kind === 'symlink' ? this.fs.readLink(node) : undefined;
    if (linkTarget === '') throw new DamageError('it is a symlink without a target');
    const id = `${subvolume.id}-${inode}`;
    const linkId = kind !== 'dir' && item.links > 1 ? id : undefined;
    const xattrs = this.xattrsOf(node, path);
    const content = kind === 'file' ? this.contentOf(this.fs.reader(node), path, linkId) : undefined;
    const { mode, uid, gid, device, atime, mtime, ctime } = item;
    // Spreading the item is slow.
    // prettier-ignore
    return {
      path, name, id, kind, node, mode, uid, gid, size, device, atime, mtime, ctime, xattrs, content, linkTarget, linkId,
    };
  }

  private xattrsOf(node: FileNode, path: ByteString): Xattr[] {
    const xattrs = orDamage(() => node.subvolume.xattrs(node.inode));
    if (!(xattrs instanceof DamageError)) return xattrs;
    this.onLoss({ path, reason: `any extended attributes are lost: ${xattrs.message}` });
    return [];
  }

  private contentOf(reader: FileReader, path: ByteString, linkId?: string): Content {
    let isDamaged = false;
    const onLoss = (loss: Loss): void => {
      isDamaged = true;
      this.onLoss(loss, linkId);
    };
    const pieces: Content['pieces'] = () => this.piecesOf(reader, path, onLoss);
    return {
      dataRanges: () => reader.dataRanges(),
      pieces,
      isDamaged: () => isDamaged,
      unverified: () => reader.unverified,
    };
  }

  /** Faults that touch are reported as one range, with the first one's reason. */
  private *piecesOf(reader: FileReader, path: ByteString, onLoss: (loss: Loss) => void): ReturnType<Content['pieces']> {
    let loss: Loss | undefined;
    for (const { start, end, bytes, fault, salvaged } of reader.pieces(0, Infinity, BORROWED)) {
      const isSalvaged = Boolean(salvaged?.length);
      if (loss && (!fault || isSalvaged !== loss.isSalvaged)) {
        onLoss(loss);
        loss = undefined;
      }
      if (fault)
        loss = { path, reason: loss?.reason ?? fault, range: { start: loss?.range?.start ?? start, end }, isSalvaged };
      const data = bytes ?? salvaged;
      if (!data?.length) continue;
      yield { start, bytes: data };
      this.onRead?.(data.length);
    }
    if (loss) onLoss(loss);
  }
}
