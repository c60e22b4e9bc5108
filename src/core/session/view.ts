// The files as a mount would show them, or the best view of them that the disk still supports.
import { systemEnvironment } from '../base/environment.js';
import { DamageError, orDamage } from '../base/errors.js';
import type { Logical, U64 } from '../base/numbers.js';
import { plural } from '../base/sizes.js';
import type { RecoveryOptions } from '../device/open-devices.js';
import { isSubvolumeId, TreeId, treeName } from '../format/key.js';
import type { TreeBlock } from '../format/tree-block.js';
import { FileSystem } from '../fs/read/file-system.js';
import { RecoveryContext } from '../fs/recovery/context.js';
import { recoverFiles } from '../fs/recovery/recover.js';
import { mapFormerChunks, undeleteFiles } from '../fs/recovery/undelete/undelete.js';
import { describeFault } from '../log/faults.js';
import { hasLog } from '../log/log-trees.js';
import { replayLog } from '../log/replay.js';
import { attachNotes, type Note, Notes } from '../recovery/notes.js';
import { atLatestCommit, openCommit } from '../recovery/open-forest.js';
import { reportRecovery } from '../recovery/report.js';
import type { BlockReader } from '../tree/block-reader.js';
import type { Forest } from '../tree/forest.js';
import { type BlockPlace, readBlockAt, TreeWalk } from '../tree/tree-walk.js';
import type { Volume } from '../volume/volume.js';
import { signOfNewerCommit } from './outdated.js';

export interface ViewOptions {
  /** `false` shows the last commit without the fsync log. */
  readonly replay?: boolean;
  /** What was deleted is shown beside what still exists. */
  readonly deleted?: 'subvolumes' | 'all';
  /** Reads the tree blocks that the caller will need, so that a loss is met before anything is shown. */
  rehearse?(fs: FileSystem): void;
}

const LOSSES_TOLD = 3;

/** Replays all that is sound in the log, in memory. Gives the damage, and whether the forest is spoilt by it. */
function replay(forest: Forest): { faults: string[]; hasFailed: boolean } {
  const done = hasLog(forest) ? orDamage(() => replayLog(forest, { readData: !forest.volume.metadump })) : undefined;
  if (done instanceof DamageError)
    return {
      faults: [`the fsync log cannot be replayed, so this is the last commit: ${done.message}`],
      hasFailed: true,
    };
  const faults = done?.log.faults ?? [];
  return {
    faults: faults.map((fault) => `the fsync log has a fault, ${describeFault(fault)}; ${fault.consequence}`),
    hasFailed: false,
  };
}

/** Each block of these trees once, as far as they can be read. */
export function touchTrees(forest: Forest, ids: Iterable<U64>): void {
  const { blocks, volume } = forest;
  const seen = new Set<Logical>();
  const leaf = Buffer.allocUnsafeSlow(volume.nodeSize);
  const read = (place: BlockPlace): TreeBlock | undefined => {
    if (seen.size === seen.add(place.pointer.address).size) return undefined;
    volume.observer.progress('Reading the trees', seen.size);
    return readBlockAt(blocks, place, place.pointer.level === 0 ? leaf : undefined);
  };
  for (const id of ids) {
    const { root } = forest.tree(id);
    for (const visit of new TreeWalk(blocks, { read }).depthFirst({ tree: id, pointer: root, block: root })) void visit;
  }
}

export function touchAllFiles({ forest }: FileSystem): void {
  const live = [...forest.roots()].filter(({ key, item }) => isSubvolumeId(key.objectid) && item.refs > 0);
  touchTrees(forest, [TreeId.FS, TreeId.CSUM, ...live.map(({ key }) => key.objectid)]);
}

/** Why the trees as they are will not do, if they will not. */
function lossIn(forest: Forest, { rehearse }: ViewOptions): string | undefined {
  const { blocks } = forest;
  blocks.firstLoss = undefined;
  const loss = orDamage(() => {
    void forest.tree(TreeId.FS).root;
    rehearse?.(new FileSystem(forest));
  });
  const first = (blocks as BlockReader).firstLoss;
  return (first ?? loss)?.message ?? (rehearse && signOfNewerCommit(forest));
}

function reportLosses(volume: Volume, list: readonly Note[]): void {
  const losses = list.filter(({ kind, inode }) => kind === 'loss' && inode === undefined);
  for (const { tree = TreeId.ROOT, message } of losses.slice(0, LOSSES_TOLD))
    volume.reportDamage(`in the ${treeName(tree)}, ${message}`);
  if (losses.length > LOSSES_TOLD)
    volume.reportDamage(`${plural(losses.length - LOSSES_TOLD, 'more block is', 'more blocks are')} gone`);
  const isOfDamage = ({ kind, inode }: Note): boolean => kind !== 'fix' && inode !== undefined;
  if (list.some(isOfDamage))
    volume.reportDamage('some files are not as the last commit had them, or cannot be proved to be');
}

function recoveredView(opened: Forest, recovery: RecoveryOptions, options: ViewOptions): FileSystem {
  const { deleted, replay: replays = true } = options;
  const hasLoss = (): boolean => lossIn(opened.lastCommit(), { rehearse: touchAllFiles }) !== undefined;
  const forest = atLatestCommit(opened, recovery, hasLoss);
  const { volume } = forest;
  if (forest !== opened) reportRecovery(volume, (message) => volume.reportDamage(message));
  const context = new RecoveryContext(forest, new Notes(), systemEnvironment);
  if (deleted) mapFormerChunks(context);
  recoverFiles(context, { undeletes: deleted !== undefined });
  const { faults, hasFailed } = replays ? replay(forest) : { faults: [], hasFailed: false };
  for (const fault of faults) volume.reportDamage(fault);
  if (hasFailed) return recoveredView(forest.lastCommit(), recovery, { ...options, replay: false });
  // What a deletion has cost is no damage.
  reportLosses(
    volume,
    context.notes.list.filter(({ tree = TreeId.ROOT }) => !context.undeleted.has(tree)),
  );
  if (deleted === 'all') undeleteFiles(context);
  attachNotes(forest, context.notes);
  return new FileSystem(forest, { doubtsHoles: true });
}

/** Only for reading. It scans where that is asked for, where no path could be followed without, or where a rehearsal meets a loss. */
export function readingViewOf(volume: Volume, recovery: RecoveryOptions = {}, options: ViewOptions = {}): FileSystem {
  const { forest, loss } = openCommit(volume, { recovery });
  reportRecovery(volume, (message) => volume.reportDamage(message));
  const recover = (reason: string | undefined): FileSystem => {
    if (reason) volume.observer.warn(`${reason}; scanning for what is left`);
    return recoveredView(forest.lastCommit(), recovery, options);
  };
  if (recovery.scan || recovery.scanFile !== undefined || options.deleted || volume.superblock.root === 0)
    return recover(undefined);
  const reason = loss?.message ?? lossIn(forest, options);
  if (reason) return recover(reason);
  const { faults, hasFailed } = options.replay === false ? { faults: [], hasFailed: false } : replay(forest);
  const { firstLoss } = forest.blocks;
  if (firstLoss && firstLoss.treeId !== TreeId.LOG && (options.rehearse ?? !firstLoss.pointer.firstKey))
    return recover(firstLoss.message);
  for (const fault of faults) volume.reportDamage(fault);
  let recovered: FileSystem | undefined;
  const onLostRoot = (error: DamageError): FileSystem => (recovered ??= recover(error.message));
  return new FileSystem(hasFailed ? forest.lastCommit() : forest, { doubtsHoles: true, onLostRoot });
}
