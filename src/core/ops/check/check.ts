// The stages of a check, in order.
import { availableParallelism, totalmem } from 'node:os';
import { DamageError, orDamage } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { RangeSet } from '../../base/ranges.js';
import { WorkerPool } from '../../base/workers/worker-pool.js';
import type { ImageSource } from '../../device/open-devices.js';
import { openScratchFile } from '../../device/files/scratch-file.js';
import { isSubvolumeId, TreeId } from '../../format/key.js';
import { hasLog } from '../../log/log-trees.js';
import { replayLog } from '../../log/replay.js';
import { zoneFaults } from '../../alloc/zoned/faults.js';
import type { Forest } from '../../tree/forest.js';
import { openImage } from '../../recovery/open-forest.js';
import { addAffectedFiles } from './report/affected-files.js';
import { groupByCause } from './report/causes.js';
import { checkParity, DataCheck, readCoverage } from './data/checksums.js';
import type { Coverage } from './data/coverage.js';
import { checkPresence, checkStripes, readDevItems } from './space/devices.js';
import { ExtentCheck } from './space/extents.js';
import { checkFileTrees } from './files/file-trees.js';
import { type Finding, Findings, type Verdict } from './report/findings.js';
import { GroupCheck } from './space/groups.js';
import { Inspection } from './context.js';
import { job, taskHandler } from './scan/job.js';
import { type Obstacle, obstacleToRepair } from './report/obstacle.js';
import type { ProblemCode } from './report/problems.js';
import { beginQuotaCount, checkQuotas, type QuotaGroupReport } from './space/quotas.js';
import { checkSpaceCacheInodes } from './space/space-cache-v1.js';
import { checkSubvolumes, checkUuidTree } from './files/subvolumes.js';
import { checkRoots, checkSuperblockCopies, checkSuperblockFields, isMetadataDump } from './superblocks.js';
import { Survey } from './scan/survey.js';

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
  /^(device-(missing|stale|behind|diverged)|on-missing-device|superblock-copy|root-recovered|block-(copy|mendable|lost|mismatch|malformed)|tree-missing|data-.*|parity|log-fault|not-verified)$/;
const DEFAULT_MAX_FINDINGS = 1000;
/** The share of the memory that the table of extents gets. The rest is for the threads, the caches and the block graph. */
const TABLE_SHARE = 1 / 8;
/** One thread is allowed for each so much memory. It takes a third of that, with its heap and its cache of blocks. */
const THREAD_BYTES = 128 * MIB;

/** Checks the last commit and its log. It writes nothing, and changes nothing in `forest`. */
export function checkForest(forest: Forest, options: CheckOptions = {}): CheckReport {
  const { source, maxMemory = Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2 } = options;
  const { volume } = forest;
  // A tree that had to be rebuilt is only in the forest that was opened, and each worker would have to repeat the search.
  const isRecovered = (volume.recovery.chunkTree ?? volume.recovery.rootTree) !== undefined;
  const findings = new Findings(
    options.maxFindings ?? DEFAULT_MAX_FINDINGS,
    options.copiesOnly ? COPY_CODES : undefined,
  );
  const inspection = new Inspection(isRecovered ? forest : forest.lastCommit(), findings);
  const coverage = readCoverage(inspection);
  const local = taskHandler(inspection.forest, coverage);
  const affordable = source && !isRecovered ? Math.max(Math.floor(maxMemory / THREAD_BYTES), 1) : 1;
  const threads = Math.min(options.threads ?? availableParallelism(), affordable);
  const pool = new WorkerPool(job, { source: source ?? { paths: [] }, coverage: coverage.bounds }, { threads, local });
  const hasData = !isMetadataDump(volume);
  const data = hasData && options.readData ? new DataCheck(inspection, coverage, pool) : undefined;
  let survey: Survey | undefined;
  try {
    survey = new Survey(inspection, { bytes: maxMemory * TABLE_SHARE, open: openScratchFile });
    survey.scanLeaves(pool, local, data !== undefined);
    const quotaGroups = compareTrees(inspection, survey, coverage, options.copiesOnly ?? false, data !== undefined);
    const unsummed = survey.unsummedData();
    data?.finish(unsummed);
    if (hasData) checkParity(inspection, survey, [coverage, unsummed], pool, data?.bad);
    inspection.writeConsequences();
    addAffectedFiles(inspection.forest, survey.derivation, findings.list());
    return {
      verdict: findings.verdict,
      findings: findings.list(),
      counts: findings.counts,
      treeBlocks: survey.derivation.map.graph.count,
      subvolumes: inspection.roots.filter(({ key, item }) => isSubvolumeId(key.objectid) && item.refs > 0).length,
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
  source = { ...source, recovery: { ...source.recovery, forRepair: true } };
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
  inspection: Inspection,
  survey: Survey,
  coverage: Coverage,
  copiesOnly: boolean,
  readData: boolean,
): QuotaGroupReport[] {
  const devices = readDevItems(inspection);
  if (!inspection.volume.metadump) checkPresence(inspection, devices);
  checkSuperblockCopies(inspection, devices);
  checkRoots(inspection);
  const logged = stage(inspection, 'the fsync log', () => checkLog(inspection, readData)) ?? new RangeSet();
  // This is what finds the files of a lost block.
  if (!copiesOnly || survey.hiddenPointers) stage(inspection, 'the files', () => checkFileTrees(inspection, survey));
  if (copiesOnly) return [];
  stage(inspection, 'the chunks', () => checkStripes(inspection, devices));
  stage(inspection, 'the zones', () => checkZones(inspection, logged));
  stage(inspection, 'the subvolumes', () => checkSubvolumes(inspection));
  stage(inspection, 'the UUID tree', () => checkUuidTree(inspection));
  const quotaGroups = stage(inspection, 'the use of space', () => {
    const groups = new GroupCheck(inspection, !!survey.hiddenPointers && !!inspection.blindSpot(TreeId.EXTENT));
    const quotas = beginQuotaCount(inspection, survey);
    new ExtentCheck(inspection, survey, coverage, groups, logged).run(quotas);
    checkSuperblockFields(inspection, devices, groups.finish());
    checkSpaceCacheInodes(inspection);
    return quotas && checkQuotas(inspection, survey, quotas);
  });
  return quotaGroups ?? [];
}

/** Damage that a stage did not expect ends only that stage. */
function stage<T>(inspection: Inspection, subject: string, work: () => T): T | undefined {
  const result = orDamage(work);
  if (!(result instanceof DamageError)) return result;
  inspection.report({ code: 'not-verified', message: `${subject}: ${result.message}` });
  return undefined;
}

function checkZones(inspection: Inspection, logged: RangeSet): void {
  for (const { kind, message, chunk, devid } of zoneFaults(inspection.forest, logged)) {
    const range = chunk && { start: chunk.start, end: chunk.start + chunk.length };
    inspection.report({ code: `zone-${kind}`, message, range, devid });
  }
}

/** Returns the addresses that the log reaches. */
function checkLog(inspection: Inspection, readData: boolean): RangeSet {
  if (!hasLog(inspection.forest)) return new RangeSet();
  const { log } = replayLog(inspection.forest.lastCommit(), { readData });
  for (const { stage: field, subvolume, key, inode, range, path, cause, consequence } of log.faults) {
    const files =
      subvolume !== undefined && inode !== undefined && path ? [{ subvolume, inode, path, range }] : undefined;
    inspection.report({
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
