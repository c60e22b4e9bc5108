// What a replay did, by path: the difference between the last commit and the forest, for the inodes that it touched.
import { type ByteString, joinPath } from '../base/byte-string.js';
import { DamageError, orDamage } from '../base/errors.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { type FileKind, type InodeItem, type InodeRef, kindOfMode } from '../format/inode-items.js';
import type { FileExtent } from '../fs/read/extent-map.js';
import { pathOf } from '../fs/read/paths.js';
import { Subvolume, TOP_FOLDER } from '../fs/read/subvolume.js';
import type { Forest } from '../tree/forest.js';
import type { Replay } from './replay.js';

export type Attribute = 'mode' | 'owner' | 'flags' | 'xattrs' | 'mtime';

export type Change = { readonly path: ByteString } & (
  | { readonly change: 'created' | 'removed'; readonly kind: FileKind | undefined }
  | { readonly change: 'renamed' | 'linked'; readonly from: ByteString }
  | {
      readonly change: 'written';
      readonly ranges: readonly Range[];
      readonly size: number;
      readonly previousSize: number;
    }
  | { readonly change: 'attributes'; readonly attributes: readonly Attribute[] }
);

/** One inode, before or after. */
class Version {
  readonly item: InodeItem | undefined;
  readonly refs: InodeRef[];

  constructor(
    private readonly subvolume: Subvolume,
    private readonly inode: number,
  ) {
    this.item = subvolume.findInode(inode);
    this.refs = inode === TOP_FOLDER ? [] : [...subvolume.refs(inode)];
  }

  get kind(): FileKind | undefined {
    return this.item && kindOfMode(this.item.mode);
  }

  get path(): ByteString {
    return pathOf(this.subvolume.forest, this.subvolume.id, this.inode);
  }

  get xattrs(): string {
    return JSON.stringify(
      this.subvolume
        .xattrs(this.inode)
        .map(({ name, value }) => `${name}=${value.toString('hex')}`)
        .sort(),
    );
  }

  /** The paths of the names that `other` has too, or lacks. */
  paths(other: Version, shared: boolean): ByteString[] {
    const id = ({ parent, name }: InodeRef): string => `${parent}/${name}`;
    const others = new Set(other.kind === this.kind ? other.refs.map(id) : []);
    const { forest, id: subvolume } = this.subvolume;
    return this.refs
      .filter((ref) => others.has(id(ref)) === shared)
      .map(({ parent, name }) => joinPath(pathOf(forest, subvolume, parent), name));
  }
}

function* nameChanges(before: Version, after: Version): Generator<Change> {
  const lost = before.paths(after, false);
  const isSameFile = before.kind === after.kind;
  let [known] = after.paths(before, true) as (ByteString | undefined)[];
  for (const path of after.paths(before, false)) {
    const from = isSameFile ? lost.shift() : undefined;
    if (from) yield { change: 'renamed', path, from };
    else if (known) yield { change: 'linked', path, from: known };
    else yield { change: 'created', path, kind: after.kind };
    known ??= path;
  }
  for (const path of lost) yield { change: 'removed', path, kind: before.kind };
}

function* contentChanges(before: Version, after: Version, extents: readonly FileExtent[]): Generator<Change> {
  const old = before.kind === after.kind ? before.item : undefined;
  const { item } = after;
  if (!item) return;
  const previousSize = old?.size ?? 0;
  // A hole changes bytes only where there were some, which the byte count tells.
  const hasLostBytes = old !== undefined && item.byteCount !== old.byteCount;
  const changed = new RangeSet();
  for (const { kind, start, end } of extents) {
    if (kind === 'regular' || kind === 'inline') changed.add(start, Math.min(end, item.size));
    else if (hasLostBytes) changed.add(start, Math.min(end, item.size, previousSize));
  }
  const isWritten = after.kind === 'file' && (changed.count > 0 || item.size !== previousSize);
  if (isWritten) yield { change: 'written', path: after.path, ranges: [...changed], size: item.size, previousSize };
  if (!old) return;
  const differences: Record<Attribute, boolean> = {
    mode: old.mode !== item.mode,
    owner: old.uid !== item.uid || old.gid !== item.gid,
    flags: old.flags !== item.flags,
    xattrs: before.xattrs !== after.xattrs,
    mtime:
      !isWritten && after.kind !== 'dir' && (old.mtime.sec !== item.mtime.sec || old.mtime.nsec !== item.mtime.nsec),
  };
  const attributes = (Object.keys(differences) as Attribute[]).filter((name) => differences[name]);
  if (attributes.length > 0) yield { change: 'attributes', path: after.path, attributes };
}

/** Sorted by path. Call it before the commit. An inode that cannot be read is left out: that is a fault already. */
export function changesOf(forest: Forest, { touched }: Replay): Change[] {
  const lastCommit = forest.lastCommit();
  const changes: Change[] = [];
  for (const [id, inodes] of touched) {
    for (const [inode, extents] of inodes) {
      const found = orDamage(() => {
        const [before, after] = [lastCommit, forest].map((state) => new Version(new Subvolume(state, id), inode));
        return [...nameChanges(before, after), ...contentChanges(before, after, extents)];
      });
      if (!(found instanceof DamageError)) for (const change of found) changes.push(change);
    }
  }
  return changes.sort((left, right) => (left.path < right.path ? -1 : left.path > right.path ? 1 : 0));
}
