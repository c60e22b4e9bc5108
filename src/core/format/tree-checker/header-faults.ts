import type { U64 } from '../../base/numbers.js';
import { isFileTreeId, isSubvolumeId, TreeId } from '../key.js';
import { BlockFlag, BlockHeader, type TreeBlock } from '../tree-block.js';
import { inFuture, type ItemFault, type TreeChecker, wrongValue } from './context.js';

const NEVER_EMPTY: readonly U64[] = [
  TreeId.ROOT,
  TreeId.CHUNK,
  TreeId.EXTENT,
  TreeId.DEV,
  TreeId.FS,
  TreeId.DATA_RELOC,
];

/** Subvolumes share all blocks but their roots. A relocation tree is a copy of any file tree. */
export function isRightOwner(tree: U64, owner: U64, isRoot = false): boolean {
  if (tree === TreeId.RELOC) return isFileTreeId(owner);
  return owner === tree || (!isRoot && isSubvolumeId(tree) && isSubvolumeId(owner));
}

export function headerFault(
  checker: TreeChecker,
  { tree, parent }: { readonly tree: U64; readonly parent?: unknown },
  block: TreeBlock,
): ItemFault | undefined {
  const { flags, owner } = block;
  if (!(flags & BlockFlag.WRITTEN)) return wrongValue('flags', flags, 'without the mark WRITTEN');
  if (flags & ~(BlockFlag.WRITTEN | (isFileTreeId(tree) ? BlockFlag.RELOC : 0)))
    return wrongValue('flags', flags, 'with marks that it cannot have');
  if (BlockHeader.get.backrefRevision(block.bytes, 0) === 0)
    return wrongValue('backrefRevision', 0, 'which Linux has not written since 2.6.30');
  if (!isRightOwner(tree, owner, !parent)) return wrongValue('owner', owner, 'which is another tree');
  if (block.count === 0 && NEVER_EMPTY.includes(tree)) return wrongValue('count', 0, 'but this tree is never empty');
  return inFuture(checker, 'generation', block.generation);
}
