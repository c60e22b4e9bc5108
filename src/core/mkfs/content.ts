import type { Environment } from '../base/environment.js';
import { UsageError } from '../base/errors.js';
import type { Observer } from '../base/observer.js';
import { TreeId } from '../format/key.js';
import { TOP_FOLDER } from '../fs/subvolume.js';
import { createSubvolumeTree, putDefaultSubvolume, putRootRefs } from '../fs/subvolume-roots.js';
import type { Transaction } from '../transaction/transaction.js';
import { DataExtents } from './data-extents.js';
import type { Intake } from './intake.js';
import { BlockCounter, type ItemSink } from './item-sink.js';
import { type NumberedSubvolume, numberInodes } from './numbering.js';
import type { SubvolumeOption } from './path-options.js';
import type { ContentSize } from './reserves.js';
import type { Settings } from './settings.js';
import type { SpacePlan } from './space-plan.js';
import { FolderIntake } from './stage-folder.js';
import { TarIntake } from './stage-tar.js';
import { StagedFiles } from './staged-files.js';
import type { FileId } from './staged-folder.js';
import { SubvolumeItems } from './subvolume-items.js';
import { writeData } from './write-data.js';

export interface ContentOptions {
  /** Local files to leave out. */
  readonly exclude?: readonly string[];
  readonly threads?: number;
}

const PROGRESS_STEP = 1024;

/** The files of a new file system. Its steps come in the order of its methods; making it writes nothing. */
export class Content {
  private readonly files: StagedFiles;
  private readonly data: DataExtents;
  private readonly intake: Intake | undefined;
  private readonly threads: number | undefined;
  private readonly subvolumeTops = new Map<FileId, SubvolumeOption>();
  private subvolumes: NumberedSubvolume[] = [];

  constructor(
    private readonly settings: Settings,
    { exclude, threads }: ContentOptions,
    private readonly environment: Environment,
    private readonly observer: Observer,
  ) {
    const { rootdir, tar } = settings;
    this.threads = threads;
    this.files = new StagedFiles(settings.nodeSize, environment.now());
    this.data = new DataExtents(this.files);
    try {
      if (rootdir !== undefined)
        this.intake = new FolderIntake(this.files, settings, rootdir, { exclude, threads, observer });
      else if (tar !== undefined) this.intake = new TarIntake(this.files, settings, tar);
      else this.files.createPlainFolder();
      if (this.intake?.hasAllNames) this.findNamedPaths();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The data takes at least this much room. */
  get leastBytes(): number {
    const { compression, dedupe } = this.settings;
    return compression || dedupe ? 0 : (this.intake?.leastBytes ?? 0);
  }

  get inodeCount(): number {
    return this.subvolumes.reduce((sum, { files }) => sum + files.length, 0);
  }

  writeData(plan: SpacePlan): void {
    const { intake, settings, files, data, threads } = this;
    if (!intake) return;
    let stored = 0;
    const onProgress = (bytes: number): void => {
      const [done, total] = intake.progress((stored += bytes));
      this.observer.progress('Writing data', done, total, 'bytes');
    };
    writeData(intake.pending(), { settings, files, threads, onProgress, store: (unit) => data.add(unit, plan) });
  }

  /** Goes through all items once without keeping them, to learn what room they need. */
  measure({ forest }: Transaction): ContentSize {
    this.findNamedPaths();
    this.subvolumes = numberInodes(this.files, new Set(this.subvolumeTops.keys()));
    let [fileBlocks, dataReferences, done] = [0, 0, 0];
    for (const subvolume of this.subvolumes) {
      const counter = new BlockCounter(this.settings.nodeSize);
      dataReferences += this.emit(subvolume, counter, forest.generation, 'Measuring the trees', done);
      fileBlocks += counter.blocks;
      done += subvolume.files.length;
    }
    const counter = new BlockCounter(this.settings.nodeSize);
    this.data.emitChecksums(counter, this.settings);
    const [subvolumes, dataExtents] = [this.subvolumes.length, this.data.extents.count];
    return { fileBlocks, checksumBlocks: counter.blocks, dataExtents, dataReferences, subvolumes };
  }

  writeTrees(transaction: Transaction): void {
    const { forest } = transaction;
    const { environment } = this;
    putDefaultSubvolume(transaction, TreeId.FS);
    let done = 0;
    for (const subvolume of this.subvolumes) {
      const { id, top, place } = subvolume;
      const { isReadOnly: readOnly, isDefault } = this.subvolumeTops.get(top) ?? {};
      const identity = { uuid: environment.newUuid(), time: environment.now() };
      createSubvolumeTree(forest, id, { ...identity, readOnly, parent: place?.subvolume });
      if (place) putRootRefs(forest, place.subvolume, id, place.ref);
      if (isDefault) putDefaultSubvolume(transaction, id);
      const loader = transaction.bulkLoad(forest.tree(id));
      this.emit(subvolume, loader, forest.generation, 'Writing the trees', done);
      loader.finish();
      done += subvolume.files.length;
    }
    const loader = transaction.bulkLoad(forest.tree(TreeId.CSUM));
    this.data.emitChecksums(loader, this.settings);
    loader.finish();
  }

  close(): void {
    this.intake?.close();
    this.files.close();
    this.data.close();
  }

  /** Returns how many of the items point at data. */
  private emit(subvolume: NumberedSubvolume, sink: ItemSink, generation: number, task: string, done: number): number {
    const { settings, files, data } = this;
    const items = new SubvolumeItems({ settings, files, data, generation }, subvolume, sink);
    for (let index = 0; index < subvolume.files.length; index++) {
      items.add(TOP_FOLDER + index);
      if (index % PROGRESS_STEP === 0) this.observer.progress(task, done + index, this.files.table.count);
    }
    return items.dataReferences;
  }

  private findNamedPaths(): void {
    const { files, settings } = this;
    const hint = 'Give the path from the top of the source.';
    for (const { names, text } of settings.inodeFlags) {
      if (files.find(names) === undefined) throw new UsageError(`--inode-flags ${text}: there is no such file`, hint);
    }
    for (const option of settings.subvolumes) {
      const top = files.find(option.names);
      if (top === undefined || !files.folders.has(top))
        throw new UsageError(`--subvol ${option.text}: there is no such folder`, hint);
      this.subvolumeTops.set(top, option);
    }
  }
}
