// The different states of a file that snapshots and older trees still hold.
import { type ByteString, display, joinPath, ROOT_PATH } from '../../base/byte-string.js';
import { DamageError, orDamage, unlessDamaged } from '../../base/errors.js';
import { TreeId } from '../../format/key.js';
import { type FileNode, FileSystem, requireRegularFile } from '../../fs/read/file-system.js';
import { findReachable, isSameNode } from '../../fs/write/dentry.js';
import { type Contents, ContentsVerifier, DATA_STATES, haveSameBytes } from './contents.js';
import { type Candidate, candidatesFor, type View, viewsOf } from './views.js';

export interface Version extends Contents {
  /** The best place to read it from. */
  readonly view: View;
  readonly node: FileNode;
  /** From the top-level subvolume, unless there is a `topId`. */
  readonly path: ByteString;
  /** The subvolume at which the path starts, for one that has no name. */
  readonly topId?: number;
  /** The first known one in which the file was in this state. */
  readonly generation: number;
  /** Whether this is what the path leads to now. */
  readonly isCurrent: boolean;
}

type Found = Pick<Version, 'view' | 'node' | 'path' | 'topId'>;

/** What is lost of an older tree is no damage. */
function fileAt({ forest, kind }: View, topId: number, path: ByteString): FileNode | undefined {
  const fs = new FileSystem(forest);
  fs.topId = topId;
  const node = orDamage(() => findReachable(fs, path));
  if (!(node instanceof DamageError)) return node?.kind === 'file' ? node : undefined;
  if (kind === 'current') forest.volume.reportDamage(`${display(path)} in subvolume ${topId}: ${node.message}`);
  return undefined;
}

function find({ view, subvolume, path }: Candidate): Found | undefined {
  const node = fileAt(view, subvolume.id, path);
  if (!node) return undefined;
  const whole = subvolume.path?.startsWith(ROOT_PATH) && joinPath(subvolume.path, path.slice(1) as ByteString);
  const named = whole && fileAt(view, TreeId.FS, whole);
  return named && isSameNode(named, node) ? { view, node, path: whole } : { view, node, path, topId: subvolume.id };
}

function isSameState(left: Version, right: Version): boolean {
  if (left.layout === right.layout) return true;
  return left.state !== 'damaged' && right.state !== 'damaged' && haveSameBytes([left.node, right.node]);
}

function merged(first: Version, other: Version): Version {
  const isBetter = DATA_STATES.indexOf(other.state) < DATA_STATES.indexOf(first.state);
  return {
    ...(isBetter ? other : first),
    generation: Math.min(first.generation, other.generation),
    isCurrent: first.isCurrent || other.isCurrent,
  };
}

function newestFirst(left: Version, right: Version): number {
  const [one, other] = [left.node.item.mtime, right.node.item.mtime];
  return right.generation - left.generation || other.sec - one.sec || other.nsec - one.nsec;
}

/** Newest first. With `scans`, the devices are searched for root trees that no superblock names. */
export function listVersions(fs: FileSystem, path: ByteString, { scans = false } = {}): Version[] {
  const current = unlessDamaged(() => findReachable(fs, path));
  if (current) requireRegularFile(current, path);
  const verifier = new ContentsVerifier();
  const bySizeAndTime = new Map<string, Version[]>();
  for (const candidate of candidatesFor(viewsOf(fs.forest, scans), fs.topId, path)) {
    const found = find(candidate);
    if (!found) continue;
    const { view, node } = found;
    const { size, mtime, transid } = node.item;
    const isCurrent = view.kind === 'current' && current !== undefined && isSameNode(current, node);
    const version = { ...found, ...verifier.examine(node), generation: Number(transid), isCurrent };
    const stamp = [size, mtime.sec, mtime.nsec].join();
    const alike = bySizeAndTime.get(stamp) ?? [];
    bySizeAndTime.set(stamp, alike);
    const index = alike.findIndex((other) => isSameState(other, version));
    if (index < 0) alike.push(version);
    else alike[index] = merged(alike[index], version);
  }
  return [...bySizeAndTime.values()].flat().sort(newestFirst);
}
