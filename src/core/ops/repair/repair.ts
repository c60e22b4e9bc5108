// Repair in rounds: check, do one kind of mending, and check again. Each round leaves a file system that is no worse.
import { createHash } from 'node:crypto';
import { type Environment, systemEnvironment } from '../../base/environment.js';
import type { Observer } from '../../base/observer.js';
import type { Device } from '../../device/device.js';
import type { RecoveryOptions } from '../../device/open-devices.js';
import { GroupFlag } from '../../format/chunk-items.js';
import { isSubvolumeId } from '../../format/key.js';
import { pathOf } from '../../fs/read/paths.js';
import { TOP_FOLDER } from '../../fs/read/subvolume.js';
import { hasLog } from '../../log/log-trees.js';
import { volumeOn } from '../../recovery/locate.js';
import { type Note, Notes } from '../../recovery/notes.js';
import { atLatestCommit, openCommit, openForest } from '../../recovery/open-forest.js';
import { keepRoomForTrees } from '../../relocation/reclaim-groups.js';
import { wipeLaterFormat } from '../../transaction/without-commit.js';
import { signOfNewerCommit } from '../../session/outdated.js';
import { obstacleToCommit } from '../../transaction/writable.js';
import type { Forest } from '../../tree/forest.js';
import { isZoned } from '../../volume/group-zones.js';
import { checkForest, type CheckOptions, type CheckReport, spillOf } from '../check/check.js';
import type { Finding } from '../check/report/findings.js';
import { hasLostFiles } from '../check/report/obstacle.js';
import { type Fix, isFixedBy } from '../check/report/problems.js';
import { RepairContext } from './context.js';
import { fixTrees, type Rebuilds } from './fix-trees.js';
import { healCopies, healSuperblocks } from './heal-copies.js';
import { watchingHeap } from './heap-watch.js';
import { commitLog, mayHaveLostLog } from './replay-log.js';
import { fixZones } from './space/fix-zones.js';

export interface RepairOptions extends Rebuilds, Pick<CheckOptions, 'readData' | 'copiesOnly' | 'maxMemory'> {
  /** Where the first round starts from. */
  readonly recovery?: RecoveryOptions;
  readonly environment?: Environment;
}

export interface Repair {
  readonly before: CheckReport;
  readonly after: CheckReport;
  /** Empty if nothing was written. */
  readonly notes: readonly Note[];
  /** The file system as it is afterwards. */
  readonly forest: Forest;
  /** The user's choices, unless a commit has made them the file system's own. */
  readonly recovery?: RecoveryOptions;
  /** It went on from a commit that the superblock did not know. */
  readonly isOfNewerCommit: boolean;
}

/** One round brings to light what the damage before it hid, and few are ever needed. */
const MAX_ROUNDS = 12;

function fingerprint(step: string, reasons: readonly Finding[]): string {
  const hash = createHash('sha256').update(step);
  for (const { code, tree, inode, message } of reasons) hash.update([code, tree, inode, message].join());
  return hash.digest('hex');
}

function isAskedFor({ initChecksumTree, initExtentTree, clearSpaceCache }: Rebuilds): boolean {
  return Boolean(initChecksumTree || initExtentTree || clearSpaceCache);
}

/** Does the most urgent kind of mending that has not already failed on the same findings. Says whether there was one. */
function runRound(
  forest: Forest,
  findings: readonly Finding[],
  options: RepairOptions,
  notes: Notes,
  tried: Set<string>,
): boolean {
  const { volume } = forest;
  const { copiesOnly, environment = systemEnvironment } = options;
  const toFix = (...fixes: Fix[]): Finding[] => findings.filter(({ code }) => isFixedBy(code, ...fixes));
  const [copies, superblocks, zones, rest] = [
    toFix('copies'),
    toFix('superblocks'),
    toFix('zones'),
    toFix('trees', 'inodes'),
  ];
  const isAsked = isAskedFor(options) || (volume.recovery.rootTree ?? volume.recovery.chunkTree) !== undefined;
  const mayOverwrite = !isZoned(volume);
  const isSettled = rest.length + zones.length === 0 && !hasLog(forest) && !obstacleToCommit(forest);
  const rebuild = (trees: Forest): void =>
    fixTrees(new RepairContext(trees, findings, notes, environment, spillOf(options)), options);
  const steps: [name: string, reasons: readonly Finding[], isDue: boolean, run: () => void][] = [
    ['copies', copies, copies.length > 0 && mayOverwrite, () => healCopies(forest, copies, notes)],
    ['trees', rest, !copiesOnly && (rest.length > 0 || isAsked), () => rebuild(forest)],
    [
      'zones',
      [...zones, ...copies],
      !mayOverwrite && zones.length + copies.length > 0,
      () => fixZones(forest, [...zones, ...copies], notes),
    ],
    [
      'superblocks',
      superblocks,
      superblocks.length > 0 && !volume.recovery.rootTree,
      () => healSuperblocks(forest, notes),
    ],
    [
      'log',
      [],
      !copiesOnly && notes.list.length > 0 && rest.length === 0 && hasLog(forest) && !obstacleToCommit(forest),
      () => commitLog(forest, notes) || rebuild(forest.lastCommit()),
    ],
    // It resets zones, in which a later recovery might find what was lost.
    [
      'upkeep',
      [],
      !mayOverwrite && notes.list.length > 0 && notes.treesWithLoss.size === 0 && isSettled,
      () => keepRoomForTrees(forest),
    ],
  ];
  for (const [name, reasons, isDue, run] of steps) {
    if (!isDue) continue;
    const attempt = fingerprint(name, reasons);
    if (tried.has(attempt)) continue;
    tried.add(attempt);
    run();
    return true;
  }
  return false;
}

/**
 * The last commit on the disk, if that is not the one that was checked: another root stood in for a lost one, or the
 * superblock is out of date.
 */
function uncheckedCommit(
  checked: Forest,
  findings: readonly Finding[],
  reopen: () => Forest,
  recovery: RecoveryOptions,
): Forest | undefined {
  const own = checked.volume.recovery.rootTree?.fault ? reopen() : checked;
  const latest = atLatestCommit(own, recovery, () => hasLostFiles(findings));
  return latest === checked ? undefined : latest;
}

function addPaths(forest: Forest, notes: Notes): void {
  for (const [done, note] of notes.list.entries()) {
    forest.volume.observer.progress('Finding paths', done, notes.list.length);
    if (note.tree !== undefined && isSubvolumeId(note.tree))
      note.path = pathOf(forest, note.tree, note.inode ?? TOP_FOLDER);
  }
}

/** Writes to the devices as it goes: `repairImage` tries it in memory first. */
export function repairDevices(devices: readonly Device[], observer: Observer, options: RepairOptions = {}): Repair {
  const notes = new Notes();
  const tried = new Set<string>();
  const quiet = watchingHeap(observer);
  const { environment = systemEnvironment, recovery: { fsid } = {} } = options;
  let before: CheckReport | undefined;
  let isOfNewerCommit = false;
  for (let round = 1; ; round++) {
    const recovery = { ...options.recovery, forRepair: true };
    const forest = openForest(volumeOn(devices, quiet, recovery), { recovery });
    const { generation } = forest.volume.superblock;
    // Bad copies of data are found only by reading it, and can be healed wherever it has a second one.
    const canHealData = [...forest.volume.chunks].some(
      ({ type, profile }) => type & GroupFlag.DATA && profile.copies + profile.parity > 1,
    );
    const after = checkForest(forest, { ...options, readData: options.readData || canHealData, maxFindings: Infinity });
    before ??= after;
    const doubtsLog = round === 1 && mayHaveLostLog(forest.volume);
    const isStuck = round > MAX_ROUNDS || forest.volume.recovery.diverged.length > 0;
    const mayWrite = after.findings.length > 0 || recovery.scan || isAskedFor(options) || signOfNewerCommit(forest);
    const reopen = (): Forest => openCommit(volumeOn(devices, quiet, recovery), { recovery }).forest;
    const unchecked =
      round === 1 && !isStuck && mayWrite && !options.copiesOnly
        ? uncheckedCommit(forest, after.findings, reopen, recovery)
        : undefined;
    if (unchecked) {
      const { rootTree } = unchecked.volume.recovery;
      isOfNewerCommit = rootTree?.source === 'newer';
      if (isOfNewerCommit)
        notes.add('fix', `went on from generation ${rootTree?.generation}, which the superblock did not know`);
      fixTrees(new RepairContext(unchecked, [], notes, environment, spillOf(options)), options);
    } else if (isStuck || !runRound(forest, after.findings, options, notes, tried)) {
      if (fsid !== undefined && notes.list.length > 0) wipeLaterFormat(forest.volume);
      for (const summary of notes.summaries()) notes.list.push(summary);
      addPaths(forest, notes);
      return { before, after, notes: notes.list, forest, recovery: options.recovery, isOfNewerCommit };
    }
    if (doubtsLog)
      notes.add('doubt', 'the first copy of the superblock was lost: if there was an fsync log, it is gone');
    const { readData, copiesOnly, maxMemory } = options;
    if (unchecked ?? forest.volume.superblock.generation !== generation)
      options = { readData, copiesOnly, maxMemory, environment };
  }
}
