// Holds the result of a repair against what `restore --snapshots` reads now, path by path.
import { type ByteString, ROOT_PATH } from '../../../base/byte-string.js';
import { BtrkitError, DamageError, unlessDamaged } from '../../../base/errors.js';
import { MAX_U64 } from '../../../base/numbers.js';
import type { Observer } from '../../../base/observer.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { ItemType, key, TreeId } from '../../../format/key.js';
import { type FileNode, type FileSystem, nodeId } from '../../../fs/read/file-system.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { salvageTop, type Visit, walk } from '../../../fs/read/walk.js';
import { isPlaceholder } from '../../../fs/write/dentry.js';
import type { Note } from '../../../recovery/notes.js';
import { changedDataOf, type Twins, worsening } from './compare-contents.js';

export interface WorseFile {
  readonly path: ByteString;
  readonly reason: string;
}

export interface Comparison {
  readonly worse: WorseFile[];
  /** The names that lead to nothing readable now, and that would be gone. */
  readonly forgotten: ByteString[];
}

/** btrfs stores a name three times. A lost item is no vote. */
function isOutvoted({ subvolume, inode: folder }: FileNode, { name, node }: Visit): boolean {
  if (node.subvolume.id !== subvolume.id) return false;
  const { inode } = node;
  return (
    unlessDamaged(() => {
      const refs = [...subvolume.refs(inode)];
      // A folder can keep only one of its names.
      if (node.kind === 'dir' && refs.some((other) => other.parent !== folder || other.name !== name)) return true;
      if (subvolume.findEntry(folder, name)?.location.objectid === inode) return false;
      const ref = refs.find((found) => found.parent === folder && found.name === name);
      return !ref || subvolume.entryAt(folder, ref.index)?.name !== name;
    }) ?? false
  );
}

/** It has the same root block, and no subvolume inside. That spares most snapshots. */
function isUntouched({ before, changedData }: Twins, old: FileNode, twin: FileNode | undefined): boolean {
  const { id, tree } = old.subvolume;
  if (old.inode !== TOP_FOLDER || !twin || changedData.count > 0 || tree.isChanged || twin.subvolume.tree.isChanged)
    return false;
  const holdsNoSubvolume = (): boolean =>
    !before.forest.tree(TreeId.ROOT).first(key(id, ItemType.ROOT_REF), key(id, ItemType.ROOT_REF, MAX_U64));
  const isSame = unlessDamaged(() => holdsNoSubvolume() && tree.root.bytes.equals(twin.subvolume.tree.root.bytes));
  return isSame === true;
}

/** `healed` is the data that the repair rewrote in place. */
export function compareFiles(
  before: FileSystem,
  after: FileSystem,
  notes: readonly Note[],
  healed: Iterable<Range>,
  observer: Observer,
): Comparison {
  const twins = {
    before,
    after,
    changedData: new RangeSet([...changedDataOf(before.forest, after.forest), ...healed]),
  };
  const corrected = new Set(
    notes.filter(({ isCorrection }) => isCorrection).map(({ tree, inode }) => `${tree}:${inode}`),
  );
  const worse: WorseFile[] = [];
  const faulty = new Set<ByteString>();
  const onFault = (path: ByteString): void => void faulty.add(path);
  const top = unlessDamaged(() => salvageTop(before, ROOT_PATH, onFault));
  if (!top) return { worse, forgotten: [] };

  /** By depth: the open folders, and what each is afterwards. */
  const trail = [{ old: top, twin: unlessDamaged(() => salvageTop(after, ROOT_PATH, () => {})) }];
  const twinOf = (visit: Visit): FileNode | undefined => {
    const { old, twin: folder } = trail[visit.depth - 1];
    const { subvolume, inode } = visit.node;
    const named = folder?.kind === 'dir' ? unlessDamaged(() => after.lookup(folder, visit.name)) : undefined;
    if (named?.inode === inode || !isOutvoted(old, visit)) return named;
    return unlessDamaged(() => after.node(after.subvolume(subvolume.id), inode));
  };
  const enters = ({ node, depth }: Visit): boolean => !isUntouched(twins, node, trail[depth].twin);
  let done = 0;
  for (const visit of walk(before, top, ROOT_PATH, { onFault, enters })) {
    const { path, node, depth } = visit;
    const twin = twinOf(visit);
    trail[depth] = { old: node, twin };
    observer.progress('Comparing files', ++done);
    const isCorrected = corrected.has(nodeId(node));
    const reason = twin ? !isCorrected && worsening(twins, node, twin) : !isPlaceholder(node) && 'it would be gone';
    if (reason) worse.push({ path, reason });
  }
  return { worse, forgotten: [...faulty].filter((path) => !exists(after, path)) };
}

function exists(fs: FileSystem, path: ByteString): boolean {
  try {
    return Boolean(fs.resolve(path, { followLast: false }));
  } catch (error) {
    if (error instanceof BtrkitError) return error instanceof DamageError;
    throw error;
  }
}
