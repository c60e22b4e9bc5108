import { MAX_U64, partitionPoint, type U64 } from '../../base/numbers.js';
import { compareKeys, ItemType, key, type Key, MAX_KEY, MIN_KEY, TreeId } from '../../format/key.js';
import type { Forest } from '../../tree/forest.js';
import { SoundItems } from '../../tree/sound-items.js';
import type { Finding, Findings } from './report/findings.js';

/** Keys of which nothing is known, from `from` up to but without `end`, or only `from`. */
interface Blind {
  readonly from: Key;
  readonly end?: Key;
  readonly cause: Finding;
}

/** Beyond this, invalid items no longer explain other findings, so that memory stays bounded. */
const MAX_BLIND_ITEMS = 100_000;
const ignore = (): void => {};

/** What the stages of a check share: the trees as far as they can be trusted, and the findings so far. */
export class CheckContext extends SoundItems {
  /** Every root item that says where a tree is. */
  readonly roots = this.readRoots();
  /** Is called now and then during long work. */
  meanwhile: () => void = ignore;
  /** By tree. */
  private readonly blinds = new Map<U64, Blind[]>();
  private readonly unsorted = new Set<Blind[]>();
  private blindItems = 0;
  private readonly tallies = new Map<Finding, Map<string, number>>();

  constructor(
    forest: Forest,
    readonly findings: Findings,
  ) {
    super(forest);
  }

  report(finding: Finding): void {
    this.findings.add(finding);
  }

  progress(task: string, done: number, total?: number, unit?: 'bytes'): void {
    this.volume.observer.progress(task, done, total, unit);
    this.meanwhile();
  }

  /** For a lost block or an invalid item: what seems to be missing there is only its consequence. */
  noteBlind(treeId: U64, cause: Finding): void {
    const { lost } = cause;
    const from = lost ? (lost.pointer.firstKey ?? MIN_KEY) : cause.key;
    if (!from || (!lost && ++this.blindItems > MAX_BLIND_ITEMS)) return;
    const blinds = this.blinds.get(treeId) ?? [];
    blinds.push({ from, end: lost && (lost.end ?? MAX_KEY), cause });
    this.blinds.set(treeId, blinds);
    this.unsorted.add(blinds);
  }

  noteBlindTree(treeId: U64, cause: Finding): void {
    this.blinds.set(treeId, [{ from: MIN_KEY, end: MAX_KEY, cause }]);
  }

  /** The finding that hides some key from `from` up to and including `to`, if there is one. */
  blindSpot(treeId: U64, from = MIN_KEY, to = from === MIN_KEY ? MAX_KEY : from): Finding | undefined {
    const blinds = this.blinds.get(treeId);
    if (!blinds) return undefined;
    if (this.unsorted.delete(blinds)) blinds.sort((left, right) => compareKeys(left.from, right.from));
    const isBefore = ({ from: start, end }: Blind): boolean =>
      end ? compareKeys(end, from) <= 0 : compareKeys(start, from) < 0;
    const blind = blinds.at(partitionPoint(blinds.length, (index) => isBefore(blinds[index])));
    return blind && compareKeys(blind.from, to) <= 0 ? blind.cause : undefined;
  }

  /** Reports that an item is missing, unless it may be in a blind spot. Then it counts as one of `things`. */
  reportMissing(treeId: U64, missing: Key, things: string, finding: Omit<Finding, 'tree' | 'key'>): void {
    const cause = this.blindSpot(treeId, missing);
    if (cause) this.countConsequence(cause, things);
    else this.report({ ...finding, tree: treeId, key: missing });
  }

  /** What hides the root item of a tree. */
  rootBlindSpot(id: U64): Finding | undefined {
    if (this.roots.some((root) => root.key.objectid === id)) return undefined;
    return this.blindSpot(TreeId.ROOT, key(id, ItemType.ROOT_ITEM), key(id, ItemType.ROOT_ITEM, MAX_U64));
  }

  /** `things` completes "could not be verified: ", as in "extents". */
  countConsequence(cause: Finding, things: string, count = 1): void {
    const tally = this.tallies.get(cause) ?? new Map<string, number>();
    this.tallies.set(cause, tally.set(things, (tally.get(things) ?? 0) + count));
  }

  /** Once all stages have run. */
  writeConsequences(): void {
    for (const [cause, tally] of this.tallies)
      cause.consequences = Array.from(tally, ([things, count]) => `${things} that could not be verified: ${count}`);
  }
}
