// The checksum tree: which addresses it covers, and whether the data and its parity are as it says.
import { NumberList } from '../../../base/number-list.js';
import { type Logical, MIB } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { type Chunk, GroupFlag } from '../../../format/chunk-items.js';
import { TreeId } from '../../../format/key.js';
import { DATA_LEVEL } from '../../../refs/pointers.js';
import type { FoundItem } from '../../../tree/sound-items.js';
import { inStripes, rowLength } from '../../../volume/layout.js';
import type { CheckContext } from '../context.js';
import type { Finding } from '../report/findings.js';
import { batches, type CheckPool, type Result, type Task } from '../scan/job.js';
import type { Survey } from '../scan/survey.js';
import { Coverage, extendBounds } from './coverage.js';
import { addRangeFinding, type DataSpan, type ParitySpan } from './data-verifier.js';
import { partsWithMissingCopies } from './missing-copies.js';

const TASK_BYTES = 40 * MIB;
const WORTH_A_WORKER = 256 * MIB;

function rangeOf({ volume }: CheckContext, { key, data }: FoundItem): Range {
  const start = Number(key.offset);
  return { start, end: start + (data.length / volume.checksum.size) * volume.sectorSize };
}

export function readCoverage(context: CheckContext): Coverage {
  const bounds = new NumberList();
  for (const item of context.items(TreeId.CSUM)) {
    const { start, end } = rangeOf(context, item);
    const lastEnd = extendBounds(bounds, start, end);
    if (start < lastEnd) {
      const about = {
        tree: TreeId.CSUM,
        block: item.block,
        key: item.key,
        range: { start, end: Math.min(end, lastEnd) },
      };
      context.report({ code: 'checksum-overlap', ...about, message: `the item before it ends at ${lastEnd}` });
    }
  }
  return Coverage.of(bounds.view());
}

/** Verifies file data. With much of it, the workers start on it while the calling thread is at the metadata. */
export class DataCheck {
  /** How much has been handed out. */
  bytes = 0;
  /** The addresses that have a bad copy. */
  readonly bad = new RangeSet();
  private total: number;
  /** The last findings, which the next ones may extend. */
  private readonly recent: Finding[] = [];
  private readonly rest: () => Iterable<Result>;

  constructor(
    private readonly context: CheckContext,
    coverage: Coverage,
    private readonly pool: CheckPool,
    /** All data, or only that of which a device is known to lack a copy. */
    private readonly scope: 'all' | 'missing' = 'all',
  ) {
    this.total = coverage.bytesWithin(0, Infinity);
    const work = pool.background(this.tasksOf(this.summedSpans()));
    this.rest = work.finish;
    if (this.total >= WORTH_A_WORKER) context.meanwhile = () => this.take(work.feed());
  }

  finish(unsummed: Coverage): void {
    this.context.meanwhile = () => {};
    this.total += unsummed.bytesWithin(0, Infinity);
    function* pieces(): Generator<DataSpan> {
      for (const { start, end } of unsummed.within(0, Infinity))
        for (let at = start; at < end; at += TASK_BYTES) yield { start: at, end: Math.min(end, at + TASK_BYTES) };
    }
    for (const results of [this.rest(), this.pool.map(this.tasksOf(pieces()))]) {
      for (const result of results) {
        this.take([result]);
        this.context.progress('Verifying data', this.bytes, this.scope === 'all' ? this.total : undefined, 'bytes');
      }
    }
    for (const finding of this.recent) this.context.report(finding);
  }

  private *summedSpans(): Generator<DataSpan> {
    // A copy, since a view would take its whole block to the other thread.
    for (const item of this.context.items(TreeId.CSUM))
      yield { ...rangeOf(this.context, item), sums: new Uint8Array(item.data) };
  }

  private *tasksOf(spans: Iterable<DataSpan>): Generator<Task> {
    const wanted = this.scope === 'all' ? spans : partsWithMissingCopies(this.context.volume, spans);
    for (const data of batches(wanted, ({ start, end }) => end - start, TASK_BYTES)) {
      for (const { start, end } of data) this.bytes += end - start;
      yield { data };
    }
  }

  private take(results: readonly Result[]): void {
    for (const { range, ...finding } of (results as Finding[][]).flat()) {
      if (!range) continue;
      this.bad.add(range.start, range.end);
      addRangeFinding(this.recent, { ...finding, range });
      for (const done of this.recent.splice(0, this.recent.length - 4)) this.context.report(done);
    }
  }
}

/** Parity counts only beside sectors that hold something, and says nothing new beside one that is known to be bad. */
export function checkParity(
  context: CheckContext,
  survey: Survey,
  data: readonly Coverage[],
  pool: CheckPool,
  badData: RangeSet | undefined,
): void {
  const chunks = [...context.volume.chunks].filter(
    ({ profile, type }) => profile.parity > 0 && (badData || !(type & GroupFlag.DATA)),
  );
  if (chunks.length === 0) return;
  const blocks = new RangeSet();
  for (const { address, length, level } of survey.derivation.extents())
    if (level !== DATA_LEVEL) blocks.add(address, address + length);
  const bad = new RangeSet([...(badData ?? []), ...survey.badBlocks]);
  const stored = (start: Logical, end: Logical): Range[] =>
    [blocks, ...data].flatMap((set) => [...set.within(start, end)]);
  function* spans(chunk: Chunk): Generator<ParitySpan> {
    for (let row = chunk.start; row < chunk.start + chunk.length; row += rowLength(chunk)) {
      context.volume.observer.progress('Verifying parity', row - chunks[0].start, undefined, 'bytes');
      const used = new RangeSet(stored(row, row + rowLength(chunk)).flatMap((range) => inStripes(row, range)));
      for (const range of bad.within(row, row + rowLength(chunk)))
        for (const { start, end } of inStripes(row, range)) used.remove(start, end);
      if (used.count > 0) yield { row, used: [...used] };
    }
  }
  function* tasks(): Generator<Task> {
    for (const chunk of chunks)
      for (const parity of batches(spans(chunk), () => rowLength(chunk), TASK_BYTES)) yield { parity };
  }
  for (const findings of pool.map(tasks()) as Iterable<Finding[]>)
    for (const finding of findings) context.report(finding);
}
