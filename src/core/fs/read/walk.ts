import { type ByteString, joinPath } from '../../base/byte-string.js';
import { DamageError, orDamage } from '../../base/errors.js';
import { FILE_KINDS, InodeItem } from '../../format/inode-items.js';
import { ItemType, ObjectId } from '../../format/key.js';
import { decodeFileExtent } from './extent-map.js';
import { type FileNode, type FileSystem, nodeId } from './file-system.js';
import { type Child, FolderReader } from './folder-reader.js';
import { type Subvolume, TOP_FOLDER } from './subvolume.js';

export interface Visit {
  readonly path: ByteString;
  readonly name: ByteString;
  readonly node: FileNode;
  /** 1 for what is directly in the folder at which the walk started. */
  readonly depth: number;
}

/** With `isLost`, nothing of the path follows. */
export type FaultHandler = (path: ByteString, reason: string, isLost?: boolean) => void;

export interface WalkOptions {
  /** The walk goes on without what cannot be read. */
  readonly onFault: FaultHandler;
  /** By name. Otherwise in the order of making, which is about that on disk. */
  readonly sorted?: boolean;
  /** Asked before an inode is read. */
  readonly wants?: (path: ByteString, depth: number) => boolean;
  /** Asked after a folder has been visited. */
  readonly enters?: (visit: Visit) => boolean;
}

const STAND_IN = '; its owner, mode, times and exact size are lost';

/** Stands in for a folder whose inode is lost, since what it held may still be there. */
function lostFolder(subvolume: Subvolume, inode: number): FileNode {
  return { subvolume, inode, item: InodeItem.create({ mode: FILE_KINDS.dir.mode | 0o700, links: 1 }), kind: 'dir' };
}

/** Stands in for a file whose inode is lost but whose last extents are not. It has zero links. */
function lostFile(subvolume: Subvolume, inode: number): FileNode | undefined {
  let size = 0;
  for (const item of subvolume.tree.itemsOfType(inode, ItemType.EXTENT_DATA, () => {})) {
    orDamage(() => (size = decodeFileExtent(item).end));
  }
  const item = InodeItem.create({ mode: FILE_KINDS.file.mode | 0o600, size });
  return size > 0 ? { subvolume, inode, item, kind: 'file' } : undefined;
}

/** The top folder, even if its inode is lost. */
export function salvageTop(fs: FileSystem, path: ByteString, onFault: FaultHandler): FileNode {
  const top = orDamage(() => fs.top());
  if (!(top instanceof DamageError)) return top;
  const subvolume = fs.subvolume(fs.topId);
  onFault(path, top.message + STAND_IN);
  return lostFolder(subvolume, TOP_FOLDER);
}

function lostChild(fs: FileSystem, folder: FileNode, { entry: { location, type } }: Child): FileNode | undefined {
  const { objectid } = location;
  if (typeof objectid !== 'number') return undefined;
  if (type === FILE_KINDS.file.entryType) return lostFile(folder.subvolume, objectid);
  if (type !== FILE_KINDS.dir.entryType) return undefined;
  if (location.type !== ItemType.ROOT_ITEM) return lostFolder(folder.subvolume, objectid);
  const subvolume = orDamage(() => fs.subvolume(objectid));
  return subvolume instanceof DamageError ? undefined : lostFolder(subvolume, TOP_FOLDER);
}

/** Everything below a folder, each folder before what it holds. No folder is visited twice, so a cycle ends. */
export function* walk(fs: FileSystem, top: FileNode, topPath: ByteString, options: WalkOptions): Generator<Visit> {
  const { onFault, sorted, wants, enters } = options;
  const folders = new FolderReader();
  const seen = new Set<string>();
  const isFirstVisit = (folder: FileNode): boolean =>
    folder.inode === ObjectId.EMPTY_SUBVOLUME_DIR || seen.size < seen.add(nodeId(folder)).size;
  // V8 joins strings without copying, and copies one only once it is looked into. Nothing looks into a prefix, so each
  // level costs no more than its name.
  const stack: { folder: FileNode; prefix: string; pending: Child[] }[] = [];
  const enter = (folder: FileNode, path: ByteString, prefix: string): void => {
    const { children, faults } = folders.read(folder);
    for (const fault of faults) onFault(path, fault);
    if (sorted) children.sort((left, right) => (left.name < right.name ? -1 : 1));
    stack.push({ folder, prefix, pending: children.reverse() });
  };

  isFirstVisit(top);
  enter(top, topPath, joinPath(topPath, '' as ByteString));
  for (let level = stack.at(-1); level; level = stack.at(-1)) {
    const { folder } = level;
    const child = level.pending.pop();
    if (!child) {
      stack.pop();
      continue;
    }
    const path = (level.prefix + child.name) as ByteString;
    if (wants && !wants(path, stack.length)) continue;
    const found = orDamage(() => fs.follow(folder, child.entry));
    const node = found instanceof DamageError ? lostChild(fs, folder, child) : found;
    if (found instanceof DamageError) onFault(path, found.message + (node ? STAND_IN : ''), !node);
    if (!node) continue;
    if (node.kind === 'dir' && !isFirstVisit(node)) {
      onFault(path, `it is a second name for the folder with inode ${node.inode}, and was left out`);
      continue;
    }
    const visit = { path, name: child.name, node, depth: stack.length };
    yield visit;
    if (node.kind === 'dir' && (!enters || enters(visit))) enter(node, path, `${level.prefix}${child.name}/`);
  }
}
