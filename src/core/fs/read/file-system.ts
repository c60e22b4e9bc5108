import { type ByteString, display, readByteString, splitPath } from '../../base/byte-string.js';
import { BtrkitError, DamageError, orDamage, unixError } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import {
  type DirEntry,
  FILE_KINDS,
  type FileKind,
  InodeItem,
  kindOfMode,
  MAX_NAME_LENGTH,
} from '../../format/inode-items.js';
import { ItemType, key, ObjectId, TreeId } from '../../format/key.js';
import { decodeRootRef } from '../../format/root-items.js';
import { type Note, notesOf } from '../../recovery/notes.js';
import { UnreadableBlockError } from '../../tree/block-reader.js';
import type { Forest } from '../../tree/forest.js';
import { DataReader } from './data-reader.js';
import { countedBytes, storedExtents } from './extent-map.js';
import { FileReader, type Gap } from './file-reader.js';
import { FolderReader } from './folder-reader.js';
import { Subvolume, TOP_FOLDER } from './subvolume.js';

/** A file of any kind. `item` is as it was when the node was looked up. */
export interface FileNode {
  readonly subvolume: Subvolume;
  readonly inode: number;
  readonly item: InodeItem;
  readonly kind: FileKind;
}

export interface NamedNode {
  readonly node: FileNode;
  readonly path: ByteString;
}

/** The same for all names of a file, and for no other file. */
export function nodeId({ subvolume, inode }: FileNode): string {
  return `${subvolume.id}:${inode}`;
}

export function requireRegularFile({ kind }: FileNode, path: ByteString, hintForFolder?: string): void {
  if (kind === 'dir') throw unixError('EISDIR', display(path), hintForFolder);
  if (kind !== 'file') throw new BtrkitError('EINVAL', `${display(path)}: not a regular file`);
}

export const MAX_SYMLINK_HOPS = 40;
export const MAX_SYMLINK_LENGTH = 4095;

/** For a view that is only read. */
export interface ReadingOptions {
  /** A hole in a file that has fewer bytes than its inode counts is a fault. An edit may be between the two. */
  readonly doubtsHoles?: boolean;
  /** Gives the view in which to find a subvolume whose root cannot be read. */
  onLostRoot?(error: DamageError): FileSystem;
}

/** What a recovery has to say of a file. */
export function notesOn({ subvolume, inode }: FileNode): readonly Note[] {
  return notesOf(subvolume.forest)?.on(subvolume.id, inode) ?? [];
}

/** Files by path, across subvolumes, as a mount shows them. */
export class FileSystem {
  /** The subvolume at which paths start. */
  topId: number = TreeId.FS;
  private lastGaps: { id: string; gaps: Gap[] } | undefined;
  /** By forest. */
  private readonly dataReaders = new Map<Forest, DataReader>();

  constructor(
    readonly forest: Forest,
    private readonly options: ReadingOptions = {},
  ) {}

  subvolume(id: number): Subvolume {
    const { onLostRoot } = this.options;
    if (!onLostRoot) return new Subvolume(this.forest, id);
    const loss = orDamage(() => void this.forest.tree(id).root);
    const isLost = loss instanceof UnreadableBlockError && !this.forest.volume.isOnMissingDevice(loss.pointer.address);
    return isLost ? onLostRoot(loss).subvolume(id) : new Subvolume(this.forest, id);
  }

  node(subvolume: Subvolume, inode: number): FileNode {
    const item = subvolume.inode(inode);
    const kind = kindOfMode(item.mode);
    if (!kind) throw new DamageError(`inode ${inode} has the impossible mode 0${item.mode.toString(8)}`);
    return { subvolume, inode, item, kind };
  }

  top(): FileNode {
    return this.node(this.subvolume(this.topId), TOP_FOLDER);
  }

  /** What an entry of a folder names. */
  follow(folder: FileNode, { location, name }: DirEntry): FileNode {
    const target = safeNumber(location.objectid);
    if (location.type !== ItemType.ROOT_ITEM) return this.node(folder.subvolume, target);
    const data = folder.subvolume.forest.tree(TreeId.ROOT).get(key(folder.subvolume.id, ItemType.ROOT_REF, target));
    const ref = data && decodeRootRef(data);
    if (ref?.folder === folder.inode && ref.name === name) return this.node(this.subvolume(target), TOP_FOLDER);
    // A snapshot keeps the entries of nested subvolumes, and Linux shows each as an empty folder.
    const { uid, gid, atime, ctime, mtime, otime } = folder.item;
    const item = InodeItem.create({
      mode: FILE_KINDS.dir.mode | 0o755,
      links: 1,
      uid,
      gid,
      atime,
      ctime,
      mtime,
      otime,
    });
    return { subvolume: folder.subvolume, inode: ObjectId.EMPTY_SUBVOLUME_DIR, item, kind: 'dir' };
  }

  lookup(folder: FileNode, name: ByteString): FileNode | undefined {
    const entry = folder.subvolume.findEntry(folder.inode, name);
    return entry && this.follow(folder, entry);
  }

  /** Symlinks lead only within the image: `/` is the top, and so is `/..`. */
  resolve(path: ByteString, { followLast = true } = {}): FileNode {
    if (path === '') throw unixError('ENOENT', '""');
    const trail = [this.top()];
    const pending = splitPath(path).reverse();
    const mustBeFolder = path.endsWith('/');
    for (let hops = 0, name = pending.pop(); name !== undefined; name = pending.pop()) {
      const folder = trail[trail.length - 1];
      if (folder.kind !== 'dir') throw unixError('ENOTDIR', display(path));
      if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', display(path));
      if (name === '..' && trail.length > 1) trail.pop();
      if (name === '.' || name === '..') continue;
      const entry = this.salvageEntry(folder, name);
      const node = entry && this.follow(folder, entry);
      if (!node) throw unixError('ENOENT', display(path));
      if (node.kind === 'symlink' && (pending.length > 0 || followLast || mustBeFolder)) {
        if (++hops > MAX_SYMLINK_HOPS) throw unixError('ELOOP', display(path));
        const target = this.readLink(node);
        if (target.startsWith('/')) trail.length = 1;
        pending.push(...splitPath(target).reverse());
      } else {
        trail.push(node);
      }
    }
    const found = trail[trail.length - 1];
    if (mustBeFolder && found.kind !== 'dir') throw unixError('ENOTDIR', display(path));
    return found;
  }

  reader(node: FileNode): FileReader {
    const { subvolume, inode, item } = node;
    const { forest } = subvolume;
    const data = this.dataReaders.get(forest) ?? new DataReader(forest);
    this.dataReaders.set(forest, data);
    return new FileReader(data, subvolume, inode, item, this.options.doubtsHoles ? () => this.gapsOf(node) : undefined);
  }

  readLink(node: FileNode): ByteString {
    const target = this.reader(node).read(0, MAX_SYMLINK_LENGTH);
    const end = target.indexOf(0);
    return readByteString(target, 0, end < 0 ? target.length : end);
  }

  /** For listings: nothing for other kinds of file, and in a metadata dump, which has no targets. */
  shownTarget(node: FileNode): ByteString | undefined {
    return node.kind === 'symlink' && !this.forest.volume.metadump ? this.readLink(node) : undefined;
  }

  /** A lost extent item looks like a hole, unless a recovery or the inode's byte count says otherwise. */
  private gapsOf(node: FileNode): Gap[] {
    const { subvolume, inode, item } = node;
    if (this.lastGaps?.id === nodeId(node)) return this.lastGaps.gaps;
    const gaps = notesOn(node).flatMap(({ effect, range, message }) =>
      effect === 'gap' && range ? { ...range, fault: message } : [],
    );
    let counted = 0;
    const isKnown = !orDamage(() => {
      for (const extent of storedExtents(subvolume, inode)) counted += countedBytes(extent);
    });
    if (isKnown && counted < item.byteCount)
      gaps.push({
        start: 0,
        end: Infinity,
        fault: `the file lacks the extents of ${item.byteCount - counted} of its bytes`,
      });
    this.lastGaps = { id: nodeId(node), gaps };
    return gaps;
  }

  /** Where the item for the name's hash is lost, the folder's other items may still have the name. */
  private salvageEntry(folder: FileNode, name: ByteString): DirEntry | undefined {
    const found = orDamage(() => folder.subvolume.findEntry(folder.inode, name));
    if (!(found instanceof DamageError)) return found;
    const child = new FolderReader().read(folder).children.find((candidate) => candidate.name === name);
    if (!child) throw found;
    this.forest.volume.observer.warn(found.message);
    return child.entry;
  }
}
