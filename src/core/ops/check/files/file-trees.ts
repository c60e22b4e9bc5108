// Joins what the leaves said into a verdict on each subvolume. A node that snapshots share is summed up once.
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import { Incompat } from '../../../format/features.js';
import { decodeInodeRefs, InodeItem, kindOfMode } from '../../../format/inode-items.js';
import { isFileTreeId, ItemType, key, ObjectId, TreeId } from '../../../format/key.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import type { BlockId } from '../../../refs/block-graph.js';
import type { Finding } from '../report/findings.js';
import { SummaryBuilder, type TreeSummary } from './inode-facts.js';
import type { CheckContext } from '../context.js';
import { checkNames } from './names.js';
import type { Survey } from '../scan/survey.js';

export function checkFileTrees(context: CheckContext, { derivation: { map }, summaries }: Survey): void {
  const newBuilder = (): SummaryBuilder => new SummaryBuilder(!context.volume.has(Incompat.NO_HOLES));
  /** A leaf that is not the first of its run has none, and nor has a lost node. */
  function summaryOf(block: BlockId): TreeSummary | undefined {
    const node = map.nodes.get(block);
    if (node && !summaries.has(block)) {
      const builder = newBuilder();
      for (const child of map.children(node)) {
        const part = summaryOf(child);
        if (part) builder.append(part);
      }
      summaries.set(block, builder.finish());
    }
    return summaries.get(block);
  }
  for (const [block, trees] of map.trees) {
    for (const { id, root } of trees) {
      // Deleted subvolumes and the trees of a balance hold pointers, but nobody sees their files.
      if (!isFileTreeId(id) || id === TreeId.RELOC || root?.item.refs === 0) continue;
      const builder = newBuilder();
      const part = summaryOf(block);
      if (part) builder.append(part);
      checkFileTree(context, id, builder.finishTree());
    }
  }
  summaries.clear();
}

function checkFileTree(context: CheckContext, tree: U64, summary: TreeSummary): void {
  const missingInodes = new Set<number | undefined>();
  for (const finding of summary.findings) {
    if (finding.code === 'inode-missing') missingInodes.add(finding.inode);
    const cause = causeOf(context, tree, finding);
    if (cause) context.countConsequence(cause, finding.code === 'checksum-missing' ? 'files' : 'inodes');
    else context.report({ ...finding, tree });
  }
  for (const inode of summary.unlinked) {
    const orphanKey = key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, inode);
    if (context.get(tree, orphanKey)) continue;
    const message = 'it has no links and no orphan item';
    context.reportMissing(tree, orphanKey, 'inodes', { code: 'orphan-missing', inode, message });
  }
  checkTopFolder(context, tree);
  if (summary.nameSum !== 0) checkNames(context, tree, missingInodes);
  checkFolderLoops(context, tree, summary.movedFolders);
}

/** What makes a finding about an inode a mere consequence. */
function causeOf(context: CheckContext, tree: U64, { code, inode = 0, field }: Finding): Finding | undefined {
  if (code === 'checksum-missing') return field === undefined ? context.blindSpot(TreeId.CSUM) : undefined;
  if (code === 'inode-missing') return context.blindSpot(tree, key(inode, 0), key(inode, ItemType.INODE_ITEM, MAX_U64));
  const cause = context.blindSpot(tree, key(inode, ItemType.INODE_REF), key(inode, 255, MAX_U64));
  return cause?.lost && cause;
}

function checkTopFolder(context: CheckContext, tree: U64): void {
  if (context.blindSpot(tree, key(TOP_FOLDER, 0), key(TOP_FOLDER, ItemType.INODE_EXTREF, MAX_U64))) return;
  const data = context.get(tree, key(TOP_FOLDER, ItemType.INODE_ITEM));
  const item = data && InodeItem.decode(data);
  const refKey = key(TOP_FOLDER, ItemType.INODE_REF, TOP_FOLDER);
  const refs = decodeInodeRefs(refKey, context.get(tree, refKey) ?? Buffer.alloc(0));
  const report = (field: string, message: string): void =>
    context.report({ code: 'top-folder', tree, inode: TOP_FOLDER, field, message });
  if (!item) report('inode', 'it has no inode item');
  else if (kindOfMode(item.mode) !== 'dir') report('mode', 'it is no folder');
  else if (item.links !== 1) report('links', `it has ${item.links} links`);
  if (refs.length !== 1 || refs[0].name !== '..' || refs[0].index !== 0) report('name', 'it lacks its name ".."');
}

function checkFolderLoops(context: CheckContext, tree: U64, suspects: readonly number[]): void {
  const seen = new Set<number>([TOP_FOLDER]);
  for (const suspect of suspects) {
    const trail = new Set<number>();
    let folder: number | undefined = suspect;
    while (folder !== undefined && !seen.has(folder)) {
      seen.add(folder);
      trail.add(folder);
      const [from, to] = [key(folder, ItemType.INODE_REF), key(folder, ItemType.INODE_EXTREF, MAX_U64)];
      const [found] = context.items(tree, from, to);
      folder = found && decodeInodeRefs(found.key, found.data)[0].parent;
    }
    if (folder !== undefined && trail.has(folder))
      context.report({ code: 'folder-loop', tree, inode: folder, message: 'it is inside itself' });
  }
}
