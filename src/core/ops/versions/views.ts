// The file system at each time that it can still be read, and where a file may be in each.
import { type ByteString, joinPath, ROOT_PATH, splitPath } from '../../base/byte-string.js';
import { type DamageError, unlessDamaged } from '../../base/errors.js';
import type { Logical } from '../../base/numbers.js';
import { TreeId } from '../../format/key.js';
import { isHalfDropped } from '../../format/root-items.js';
import { FileSystem } from '../../fs/read/file-system.js';
import { pathOf } from '../../fs/read/paths.js';
import { listSubvolumes, type SubvolumeInfo } from '../../fs/subvolume/list.js';
import { findReachable, isPlaceholder } from '../../fs/write/dentry.js';
import { hasLog } from '../../log/log-trees.js';
import { forestUnder, listRoots } from '../../recovery/root-candidates.js';
import type { Forest } from '../../tree/forest.js';

/** All trees as of one time. */
export interface View {
  readonly forest: Forest;
  /** `current` is what a mount shows, and `committed` that without the fsync log. */
  readonly kind: 'current' | 'committed' | 'older';
  /** The address of an older root tree. */
  readonly root?: Logical;
  /** Those that are whole. */
  readonly subvolumes: readonly SubvolumeInfo[];
}

/** A place where the file may be. */
export interface Candidate {
  readonly view: View;
  readonly subvolume: SubvolumeInfo;
  /** From the top of the subvolume. */
  readonly path: ByteString;
}

function viewOf(forest: Forest, kind: View['kind'], root?: Logical): View {
  const onDamage = ({ message }: DamageError): void => {
    if (kind === 'current') forest.volume.reportDamage(message);
  };
  const isWhole = ({ id, isDeleted }: SubvolumeInfo): boolean => {
    const item = isDeleted ? forest.findRoot(id)?.item : undefined;
    return !item || !isHalfDropped(item);
  };
  return { forest, kind, root, subvolumes: listSubvolumes(forest, onDamage).filter(isWhole) };
}

/** The current one first, and then the others, newest first. */
export function viewsOf(forest: Forest, scans: boolean): View[] {
  const { blocks, volume } = forest;
  const views = [viewOf(forest, 'current')];
  if (hasLog(forest)) views.push(viewOf(forest.lastCommit(), 'committed'));
  for (const root of listRoots(blocks, scans)) {
    if (root.source === 'superblock' || root.fault || root.address === volume.superblock.root) continue;
    const view = unlessDamaged(() => viewOf(forestUnder(blocks, root), 'older', root.address));
    if (view) views.push(view);
  }
  return views;
}

/** On old file systems the top-level subvolume has no UUID, and so its snapshots name no parent. */
const TOP_LEVEL = 'top-level';

function identityOf({ id, uuid }: SubvolumeInfo): string {
  return id === TreeId.FS && !uuid ? TOP_LEVEL : (uuid ?? String(id));
}

/** Joins each subvolume with its source, and so with all snapshots of that, also by way of deleted ones. */
class Families {
  private readonly elders = new Map<string, string>();

  constructor(subvolumes: readonly SubvolumeInfo[]) {
    for (const subvolume of subvolumes) {
      const { id, parentUuid, receivedUuid, isSnapshot } = subvolume;
      const hasTopLevel = id === TreeId.FS || (isSnapshot && !parentUuid);
      for (const relative of [parentUuid, receivedUuid, hasTopLevel ? TOP_LEVEL : undefined]) {
        if (relative === undefined) continue;
        const [own, other] = [this.of(subvolume), this.eldest(relative)];
        if (own !== other) this.elders.set(own, other);
      }
    }
  }

  of(subvolume: SubvolumeInfo): string {
    return this.eldest(identityOf(subvolume));
  }

  private eldest(identity: string): string {
    let eldest = identity;
    for (let next = this.elders.get(eldest); next !== undefined; next = this.elders.get(eldest)) eldest = next;
    if (eldest !== identity) this.elders.set(identity, eldest);
    return eldest;
  }
}

/** The path with all symlinks resolved, as far as it exists. It starts at the top-level subvolume, if `fs` has a way there. */
function realPath(fs: FileSystem, path: ByteString): ByteString | undefined {
  const names = splitPath(path);
  for (let count = names.length; count >= 0; count--) {
    const known = names.slice(0, count).reduce(joinPath, ROOT_PATH);
    const node = unlessDamaged(() => findReachable(fs, known));
    if (!node || isPlaceholder(node)) continue;
    // A file with several names is meant by the one that was given.
    const isOwnName = node.kind !== 'dir' && fs.resolve(known, { followLast: false }).kind !== 'symlink';
    if (!isOwnName) return names.slice(count).reduce(joinPath, pathOf(fs.forest, node.subvolume.id, node.inode));
  }
  return undefined;
}

/** Each subvolume that `path` leads through in a view, with the rest of the path. */
function* anchorsIn(view: View, topId: number, path: ByteString): Generator<[SubvolumeInfo, ByteString]> {
  const top = view.subvolumes.find(({ id }) => id === topId);
  if (!top) return;
  yield [top, splitPath(path).reduce(joinPath, ROOT_PATH)];
  const fs = new FileSystem(view.forest);
  fs.topId = topId;
  const real = unlessDamaged(() => realPath(fs, path));
  for (const subvolume of view.subvolumes) {
    const prefix = subvolume.path && joinPath(subvolume.path, '' as ByteString);
    if (prefix && real?.startsWith(prefix)) yield [subvolume, real.slice(prefix.length - 1) as ByteString];
  }
}

/** The same path in each relative of the subvolumes that `path` leads through, or once did. Newer views come first. */
export function* candidatesFor(views: readonly View[], topId: number, path: ByteString): Generator<Candidate> {
  const families = new Families(views.flatMap(({ subvolumes }) => subvolumes));
  const pathsByFamily = new Map<string, Set<ByteString>>();
  const named = new Set<string>();
  for (const view of views) {
    for (const [subvolume, rest] of anchorsIn(view, topId, path)) {
      const family = families.of(subvolume);
      pathsByFamily.set(family, (pathsByFamily.get(family) ?? new Set()).add(rest));
      named.add(identityOf(subvolume));
    }
  }
  const rank = (subvolume: SubvolumeInfo): number =>
    named.has(identityOf(subvolume)) ? 0 : subvolume.isDeleted ? 2 : 1;
  for (const view of views) {
    for (const subvolume of view.subvolumes.toSorted((left, right) => rank(left) - rank(right) || right.id - left.id))
      for (const rest of pathsByFamily.get(families.of(subvolume)) ?? []) yield { view, subvolume, path: rest };
  }
}
