// The stages of a check, in order.
import { availableParallelism, totalmem } from 'node:os';
import { zoneFaults } from '../../alloc/zoned/faults.js';
import { DamageError, orDamage } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { RangeSet } from '../../base/ranges.js';
import type { Spill } from '../../base/sorted-table.js';
import { WorkerPool } from '../../base/workers/worker-pool.js';
import type { ImageSource } from '../../device/open-devices.js';
import { Incompat } from '../../format/features.js';
import { isSubvolumeId, TreeId } from '../../format/key.js';
import { openScratchFile } from '../../host/scratch-file.js';
import { hasLog } from '../../log/log-trees.js';
import { replayLog } from '../../log/replay.js';
import { locateFileSystem } from '../../recovery/locate.js';
import { openImage } from '../../recovery/open-forest.js';
import type { Forest } from '../../tree/forest.js';
import { isMetadataDump } from '../../volume/metadata-dump.js';
import { hasMissingRanges } from '../../volume/missing.js';
import { CheckContext } from './context.js';
import { checkParity, DataCheck, readCoverage } from './data/checksums.js';
import type { Coverage } from './data/coverage.js';
import { checkStripeExtents } from './data/stripe-extents.js';
import { checkFileTrees } from './files/file-trees.js';
import { checkSubvolumes, checkUuidTree } from './files/subvolumes.js';
import { addAffectedFiles } from './report/affected-files.js';
import { groupByCause } from './report/causes.js';
import { type Finding, Findings, type Verdict } from './report/findings.js';
import { type Obstacle, obstacleToRepair } from './report/obstacle.js';
import type { ProblemCode } from './report/problems.js';
import { job, taskHandler } from './scan/job.js';
import { Survey } from './scan/survey.js';
import { checkPresence, checkStripes, readDevItems } from './space/devices.js';
import { ExtentCheck } from './space/extents.js';
import { GroupCheck } from './space/groups.js';
import { beginQuotaCount, checkQuotas, type QuotaGroupReport } from './space/quotas.js';
import { checkSpaceCacheInodes } from './space/space-cache-v1.js';
import { checkRoots, checkSuperblockCopies, checkSuperblockFields } from './superblocks.js';

export interface CheckOptions {
  /** Verify file data too: every mirror, and the parity. */
  readonly readData?: boolean;
  /** Only verify that all copies can be read, and compare no tree with another. */
  readonly copiesOnly?: boolean;
  /** Where worker threads can open the same file system. Without it, all runs in the calling thread. */
  readonly source?: ImageSource;
  readonly threads?: number;
  /** In bytes. By default, half of the machine's. */
  readonly maxMemory?: number;
  /** How many findings of each code are kept. The rest are only counted. */
  readonly maxFindings?: number;
}

export interface CheckReport {
  readonly verdict: Verdict;
  /** Causes first. */
  readonly findings: readonly Finding[];
  /** By code, with those that were not kept. */
  readonly counts: ReadonlyMap<ProblemCode, number>;
  readonly treeBlocks: number;
  readonly subvolumes: number;
  /** How much file data was read and verified. Undefined if it was not asked for, or this is a metadata dump. */
  readonly dataBytes: number | undefined;
  readonly hasLog: boolean;
  readonly quotaGroups: readonly QuotaGroupReport[];
  readonly obstacle?: Obstacle;
}

/** What a scrub reports. */
const COPY_CODES =
  /^(device-(missing|stale|behind|diverged)|on-missing-device|superblock-copy|root-recovered|block-(copy|mendable|lost|mismatch|malformed)|tree-missing|stripe-extent-(missing|wrong)|data-.*|parity|log-fault|not-verified)$/;
const DEFAULT_MAX_FINDINGS = 1000;
/** The share of the memory that the table of extents gets. The rest is for the threads, the caches and the block graph. */
const TABLE_SHARE = 1 / 8;
/** One thread is allowed for each so much memory. It takes a third of that, with its heap and its cache of blocks. */
const THREAD_BYTES = 128 * MIB;

function memoryOf({ maxMemory }: CheckOptions): number {
  return maxMemory ?? Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2;
}

/** For a table that has a row for each extent. */
export function spillOf(options: CheckOptions): Spill {
  return { bytes: memoryOf(options) * TABLE_SHARE, open: openScratchFile };
}

/** Checks the last commit and its log. It writes nothing, and changes nothing in `forest`. */
export function checkForest(forest: Forest, options: CheckOptions = {}): CheckReport {
  const { source } = options;
  const { volume } = forest;
  // A tree that had to be rebuilt is only in the forest that was opened, and each worker would have to repeat the search.
  const isRecovered = (volume.recovery.chunkTree ?? volume.recovery.rootTree) !== undefined;
  const findings = new Findings(
    options.maxFindings ?? DEFAULT_MAX_FINDINGS,
    options.copiesOnly ? COPY_CODES : undefined,
  );
  const context = new CheckContext(isRecovered ? forest : forest.lastCommit(), findings);
  const coverage = readCoverage(context);
  const local = taskHandler(context.forest, coverage);
  const affordable = source && !isRecovered ? Math.max(Math.floor(memoryOf(options) / THREAD_BYTES), 1) : 1;
  const threads = Math.min(options.threads ?? availableParallelism(), affordable);
  const pool = new WorkerPool(job, { source: source ?? { paths: [] }, coverage: coverage.bounds }, { threads, local });
  const hasData = !isMetadataDump(volume);
  const data = hasData && options.readData ? new DataCheck(context, coverage, pool) : undefined;
  const hasUnreadData = hasData && !data && hasMissingRanges(volume);
  let survey: Survey | undefined;
  try {
    survey = new Survey(context, spillOf(options));
    survey.scanLeaves(pool, local, data !== undefined || hasUnreadData || volume.has(Incompat.RAID_STRIPE_TREE));
    const quotaGroups = compareTrees(context, survey, coverage, options.copiesOnly ?? false, data !== undefined);
    const unsummed = survey.unsummedData();
    const written = [coverage, unsummed];
    const { derivation, hiddenPointers } = survey;
    stage(context, 'the raid stripe tree', () => checkStripeExtents(context, derivation, written, !hiddenPointers));
    data?.finish(unsummed);
    if (hasUnreadData) new DataCheck(context, coverage, pool, 'missing').finish(unsummed);
    if (hasData) checkParity(context, survey, written, pool, data?.bad);
    context.writeConsequences();
    addAffectedFiles(context.forest, survey.derivation, findings.list());
    return {
      verdict: findings.verdict,
      findings: findings.list(),
      counts: findings.counts,
      treeBlocks: survey.derivation.map.graph.count,
      subvolumes: context.roots.filter(({ key, item }) => isSubvolumeId(key.objectid) && item.refs > 0).length,
      dataBytes: data?.bytes,
      hasLog: hasLog(forest),
      quotaGroups,
    };
  } finally {
    pool.close();
    survey?.close();
  }
}

export function checkImage(source: ImageSource, observer: Observer, options: CheckOptions = {}): CheckReport {
  source = locateFileSystem({ ...source, recovery: { ...source.recovery, forRepair: true } }, observer);
  const forest = openImage(source, 'read', observer);
  try {
    const report = checkForest(forest, { ...options, source });
    const obstacle = report.findings.length > 0 ? obstacleToRepair(source, forest, report.findings) : undefined;
    return { ...groupByCause(report), obstacle };
  } finally {
    forest.volume.close();
  }
}

/** All stages that follow the scan of the leaves and read no file data but the log's. */
function compareTrees(
  context: CheckContext,
  survey: Survey,
  coverage: Coverage,
  copiesOnly: boolean,
  readData: boolean,
): QuotaGroupReport[] {
  const devices = readDevItems(context);
  if (!context.volume.metadump) checkPresence(context, devices);
  checkSuperblockCopies(context, devices);
  checkRoots(context);
  const logged = stage(context, 'the fsync log', () => checkLog(context, readData)) ?? new RangeSet();
  // This is what finds the files of a lost block.
  if (!copiesOnly || survey.hiddenPointers) stage(context, 'the files', () => checkFileTrees(context, survey));
  if (copiesOnly) return [];
  stage(context, 'the chunks', () => checkStripes(context, devices));
  stage(context, 'the zones', () => checkZones(context, logged));
  stage(context, 'the subvolumes', () => checkSubvolumes(context));
  stage(context, 'the UUID tree', () => checkUuidTree(context));
  const quotaGroups = stage(context, 'the use of space', () => {
    const groups = new GroupCheck(context, !!survey.hiddenPointers && !!context.blindSpot(TreeId.EXTENT));
    const quotas = beginQuotaCount(context, survey);
    new ExtentCheck(context, survey, coverage, groups, logged).run(quotas);
    checkSuperblockFields(context, devices, groups.finish());
    checkSpaceCacheInodes(context);
    return quotas && checkQuotas(context, survey, quotas);
  });
  return quotaGroups ?? [];
}

/** Damage that a stage did not expect ends only that stage. */
function stage<T>(context: CheckContext, subject: string, work: () => T): T | undefined {
  const result = orDamage(work);
  if (!(result instanceof DamageError)) return result;
  context.report({ code: 'not-verified', message: `${subject}: ${result.message}` });
  return undefined;
}

function checkZones(context: CheckContext, logged: RangeSet): void {
  for (const { kind, message, chunk, devid } of zoneFaults(context.forest, logged)) {
    const range = chunk && { start: chunk.start, end: chunk.start + chunk.length };
    context.report({ code: `zone-${kind}`, message, range, devid });
  }
}

/** Returns the addresses that the log reaches. */
function checkLog(context: CheckContext, readData: boolean): RangeSet {
  if (!hasLog(context.forest)) return new RangeSet();
  const { log } = replayLog(context.forest.lastCommit(), { readData });
  for (const { stage: field, subvolume, key, inode, range, path, cause, consequence } of log.faults) {
    const files =
      subvolume !== undefined && inode !== undefined && path ? [{ subvolume, inode, path, range }] : undefined;
    context.report({
      code: 'log-fault',
      tree: TreeId.LOG,
      key,
      field,
      message: cause,
      files,
      consequences: [consequence],
    });
  }
  return log.footprint;
}
