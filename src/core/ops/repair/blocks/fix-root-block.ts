// Works out the top block of the root tree, so that its loss does not cost the last commit and the log.
import { DamageError, orDamage } from '../../../base/errors.js';
import { MAX_U64 } from '../../../base/numbers.js';
import { decodeExtentItem } from '../../../format/extent-items.js';
import { compareKeys, ItemType, key, TreeId } from '../../../format/key.js';
import { BlockFlag, BlockHeader, type BlockPointer, DraftBlock, TreeBlock } from '../../../format/tree-block.js';
import { forestUnder } from '../../../recovery/root-candidates.js';
import { scanChunks } from '../../../recovery/scan.js';
import { findSubstituteRoot } from '../../../recovery/subvolume-root.js';
import { overwrite } from '../../../transaction/without-commit.js';
import { Forest } from '../../../tree/forest.js';
import type { Notes } from '../notes.js';
import { looseItems } from './loose-leaf.js';

/** Whether the extent tree is of the lost block's commit, and gives its place to the root tree. */
function confirms(forest: Forest, { address, generation }: BlockPointer): boolean {
  const item = forest
    .tree(TreeId.EXTENT)
    .first(key(address, ItemType.EXTENT_ITEM), key(address, ItemType.METADATA_ITEM, MAX_U64));
  const extent = item && decodeExtentItem(item.key.type, item.data);
  return extent !== undefined && extent.generation === generation && extent.inline[0]?.owner === TreeId.ROOT;
}

/** The first leaf leads to the extent tree, and that lists the others. */
function rebuiltNode({ blocks }: Forest, lost: BlockPointer): Buffer | undefined {
  for (const leaf of scanChunks(blocks)) {
    if (leaf.owner !== TreeId.ROOT || leaf.level !== 0 || leaf.generation !== lost.generation) continue;
    const found = orDamage(() => {
      const part = forestUnder(blocks, { ...leaf, source: 'scan' });
      return confirms(part, lost) ? findSubstituteRoot(part, TreeId.ROOT, lost) : undefined;
    });
    if (!(found instanceof DamageError) && found?.source === 'rebuilt') return found.block.bytes;
  }
  return undefined;
}

/** From a copy that was damaged before its checksum was made. */
function rebuiltLeaf({ blocks, volume }: Forest, lost: BlockPointer): Buffer | undefined {
  const bytes = Buffer.alloc(volume.nodeSize);
  volume.readFirstGood(lost.address, bytes, () => (volume.checksum.verifyBlock(bytes) ? undefined : 'bad checksum'));
  const leaf = DraftBlock.empty(volume.nodeSize, 0);
  const items = looseItems(new TreeBlock(bytes, 0), () => true).sort((left, right) => compareKeys(left.key, right.key));
  const forest = new Forest(volume, blocks);
  const tree = forest.createTree(TreeId.ROOT, leaf);
  for (const item of items) tree.put(item.key, item.data);
  return tree.root.level === 0 && confirms(forest, lost) ? tree.root.bytes : undefined;
}

/** Writes it in its place, where nothing of use is. */
export function fixRootBlock(forest: Forest, lost: BlockPointer, notes: Notes): void {
  const { volume } = forest;
  const bytes = orDamage(() => (lost.level ? rebuiltNode : rebuiltLeaf)(forest, lost));
  if (!bytes || bytes instanceof DamageError) return;
  const model = BlockHeader.decode(forest.tree(TreeId.FS).root.bytes);
  const { count, level } = BlockHeader.decode(bytes);
  const { address, generation = 0 } = lost;
  BlockHeader.write(bytes, 0, {
    ...model,
    address,
    generation,
    count,
    level,
    owner: TreeId.ROOT,
    flags: BlockFlag.WRITTEN,
  });
  volume.checksum.sealBlock(bytes);
  overwrite(volume, address, bytes);
  volume.flush();
  notes.add('fix', `worked out block ${address}, its root, from what is left of it`, { tree: TreeId.ROOT });
}
