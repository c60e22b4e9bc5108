import type { Environment } from '../base/environment.js';
import { unixError } from '../base/errors.js';
import { hasFlag, MIB } from '../base/numbers.js';
import { isSubvolumeId } from '../format/key.js';
import { RootFlag } from '../format/root-items.js';
import { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import type { FileSystem } from './file-system.js';
import type { Subvolume } from './subvolume.js';

/** Each step drafts a few blocks at most, so this bounds the memory that drafts take. */
const STEPS_BETWEEN_COUNTS = 256;
const MAX_DRAFT_BYTES = 32 * MIB;

/** What every editing function works on. Changes gather in the forest until `commit`. */
export class EditContext {
  readonly forest: Forest;
  private current: Transaction | undefined;
  private readonly stamped = new Set<number>();
  private steps = 0;

  constructor(
    readonly fs: FileSystem,
    readonly environment: Environment,
    transaction?: Transaction,
  ) {
    this.forest = fs.forest;
    this.current = transaction;
  }

  /** Another one after each commit, so do not keep it. */
  get transaction(): Transaction {
    return (this.current ??= new Transaction(this.forest));
  }

  commit(): void {
    this.transaction.commit();
    this.current = undefined;
    this.stamped.clear();
  }

  /** `subject` is what the error names. */
  requireWritable({ id }: Subvolume, subject: string): void {
    if (hasFlag(this.forest.findRoot(id)?.item.flags ?? 0, RootFlag.READ_ONLY))
      throw unixError('EROFS', subject, `It is in the read-only subvolume ${id}. Edit a writable snapshot of that.`);
  }

  /** Records in its root item that an inode of the subvolume changed, which `btrfs send` and others go by. */
  stamp({ id }: Subvolume): void {
    const root = this.stamped.has(id) ? undefined : this.forest.findRoot(id);
    if (!root) return;
    this.stamped.add(id);
    const item = { ...root.item, ctransid: this.forest.generation, ctime: this.environment.now() };
    this.forest.putRoot({ key: root.key, item });
  }

  /** Long jobs call this after each small step, when all data that they wrote has its extent items. */
  boundMemory(): void {
    if (++this.steps % STEPS_BETWEEN_COUNTS !== 0) return;
    const { forest } = this;
    const fileTrees = forest.changedTrees().filter(({ id }) => isSubvolumeId(id));
    const held = fileTrees.reduce((sum, tree) => sum + tree.drafts().length + tree.departed.length, 0);
    if (held * forest.volume.nodeSize > MAX_DRAFT_BYTES) this.transaction.settle();
  }
}
