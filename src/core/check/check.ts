// The stages of a check, in order.
import { availableParallelism, totalmem } from 'node:os';
import { DamageError, orDamage } from '../base/errors.js';
import type { Observer } from '../base/observer.js';
import { RangeSet } from '../base/ranges.js';
import { WorkerPool } from '../base/worker-pool.js';
import type { ImageSource } from '../device/open-devices.js';
import { openScratchFile } from '../device/scratch-file.js';
import { isSubvolumeId, TreeId } from '../format/key.js';
import { hasLog } from '../log/log-trees.js';
import { replayLog } from '../log/replay.js';
import { zoneFaults } from '../space/zoned/faults.js';
import type { Forest } from '../tree/forest.js';
import { openImage } from '../tree/open-forest.js';
import { addAffectedFiles } from './affected-files.js';
import { checkData, checkParity, readCoverage } from './checksums.js';
import type { Coverage } from './coverage.js';
import { checkPresence, checkStripes, readDevItems } from './devices.js';
import { ExtentCheck } from './extents.js';
import { checkFileTrees } from './file-trees.js';
import { type Finding, Findings, type Verdict } from './findings.js';
import { GroupCheck } from './groups.js';
import { Inspection } from './inspection.js';
import { job, taskHandler } from './job.js';
import type { ProblemCode } from './problems.js';
import { beginQuotaCount, checkQuotas, type QuotaGroupReport } from './quotas.js';
import { checkSpaceCacheInodes } from './space-cache.js';
import { checkSubvolumes, checkUuidTree } from './subvolumes.js';
import { checkRoots, checkSuperblockCopies, checkSuperblockFields, isMetadataDump } from './superblocks.js';
import { Survey, type TaskRunner } from './survey.js';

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
}

const COPY_CODES =
  /^(device-(missing|stale)|superblock-copy|root-recovered|block-(copy|mendable|lost|mismatch|malformed)|tree-missing|data-.*|parity|log-fault|not-verified)$/;
const DEFAULT_MAX_FINDINGS = 1000;
/** The share of the memory that the table of extents gets. The rest is for the threads, the caches and the block graph. */
const TABLE_SHARE = 1 / 8;
/** What a thread takes, with its heap and its cache of blocks. */
const THREAD_BYTES = 128 * 2 ** 20;

/** Checks the last commit and its log. It writes nothing, and changes nothing in `forest`. */
export function checkForest(forest: Forest, options: CheckOptions = {}): CheckReport {
  const { source, maxMemory = Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2 } = options;
  const { chunkTree, rootTree } = forest.volume.recovery;
  // A tree that had to be rebuilt is only in the forest that was opened.
  const inspection = new Inspection(
    chunkTree || rootTree ? forest : forest.lastCommit(),
    new Findings(options.maxFindings ?? DEFAULT_MAX_FINDINGS, options.copiesOnly ? COPY_CODES : undefined),
  );
  const coverage = readCoverage(inspection);
  const survey = new Survey(inspection, { bytes: maxMemory * TABLE_SHARE, open: openScratchFile });
  const threads = Math.max(
    Math.min(options.threads ?? availableParallelism(), Math.floor(maxMemory / 2 / THREAD_BYTES)),
    1,
  );
  const local = taskHandler(inspection.forest, coverage);
  // Each worker would have to repeat a scan of the devices.
  const pool =
    chunkTree || rootTree
      ? undefined
      : source && new WorkerPool(job, { source, coverage: coverage.bounds }, { threads, local });
  const run: TaskRunner = function* (tasks) {
    if (pool) yield* pool.map(tasks);
    else for (const task of tasks) yield local(task);
  };
  try {
    return runStages(inspection, survey, coverage, run, options);
  } finally {
    pool?.close();
    survey.derivation.close();
  }
}

export function checkImage(source: ImageSource, observer: Observer, options: CheckOptions = {}): CheckReport {
  source = { ...source, recovery: { ...source.recovery, forRepair: true } };
  const forest = openImage(source, 'read', observer);
  try {
    return checkForest(forest, { ...options, source });
  } finally {
    forest.volume.close();
  }
}

function runStages(
  inspection: Inspection,
  survey: Survey,
  coverage: Coverage,
  run: TaskRunner,
  options: CheckOptions,
): CheckReport {
  const { forest, findings, volume, roots } = inspection;
  const hasData = !isMetadataDump(volume);
  const readData = hasData && options.readData === true;
  const devices = readDevItems(inspection);
  if (!volume.metadump) checkPresence(inspection, devices);
  checkSuperblockCopies(inspection, devices);
  checkRoots(inspection);
  survey.scanLeaves(run, readData);
  const data = readData ? checkData(inspection, survey, coverage, run) : undefined;
  if (hasData) checkParity(inspection, survey, coverage, run, data?.bad);
  let quotaGroups: QuotaGroupReport[] = [];
  let logged = new RangeSet();
  if (hasLog(forest)) stage(inspection, 'the fsync log', () => (logged = checkLog(inspection, readData)));
  if (!options.copiesOnly) {
    stage(inspection, 'the chunks', () => checkStripes(inspection, devices));
    stage(inspection, 'the use of space', () => {
      const groups = new GroupCheck(inspection, !!survey.hiddenPointers && !!inspection.blindSpot(TreeId.EXTENT));
      const quotas = beginQuotaCount(inspection, survey);
      new ExtentCheck(inspection, survey, coverage, groups, logged).run(quotas);
      groups.finish();
      const totals = [...groups.totals.values()];
      const used = totals.some(({ isDisputed }) => isDisputed)
        ? undefined
        : totals.reduce((sum, total) => sum + total.used, 0);
      checkSuperblockFields(inspection, devices, used);
      checkSpaceCacheInodes(inspection);
      if (quotas) quotaGroups = checkQuotas(inspection, survey, quotas);
    });
    stage(inspection, 'the zones', () => checkZones(inspection, logged));
    stage(inspection, 'the subvolumes', () => checkSubvolumes(inspection));
    stage(inspection, 'the UUID tree', () => checkUuidTree(inspection));
  }
  if (!options.copiesOnly || survey.hiddenPointers)
    stage(inspection, 'the files', () => checkFileTrees(inspection, survey));
  inspection.writeConsequences();
  addAffectedFiles(forest, survey.derivation, findings.list());
  return {
    verdict: findings.verdict,
    findings: findings.list(),
    counts: findings.counts,
    treeBlocks: survey.derivation.map.graph.count,
    subvolumes: roots.filter(({ key, item }) => isSubvolumeId(key.objectid) && item.refs > 0).length,
    dataBytes: data?.bytes,
    hasLog: hasLog(forest),
    quotaGroups,
  };
}

/** Damage that a stage did not expect ends only that stage. */
function stage(inspection: Inspection, subject: string, work: () => unknown): void {
  const failure = orDamage(work);
  if (failure instanceof DamageError)
    inspection.report({ code: 'not-verified', message: `${subject}: ${failure.message}` });
}

function checkZones(inspection: Inspection, logged: RangeSet): void {
  for (const { kind, message, chunk, devid } of zoneFaults(inspection.forest, logged)) {
    const range = chunk && { start: chunk.start, end: chunk.start + chunk.length };
    inspection.report({ code: `zone-${kind}`, message, range, devid });
  }
}

/** Returns the addresses that the log reaches. */
function checkLog(inspection: Inspection, readData: boolean): RangeSet {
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
