import type { Time } from '../../../base/environment.js';
import { UsageError } from '../../../base/errors.js';
import type { Observer } from '../../../base/observer.js';
import { optionName } from '../../../base/remedy.js';
import { WorkerThreads } from '../../../base/workers/worker-threads.js';
import { LocalStream } from '../../../host/local-stream.js';
import type { SpooledStream } from '../../../host/spooled-stream.js';
import type { Transaction } from '../../../transaction/transaction.js';
import { DataExtents } from '../data/data-extents.js';
import { writeData } from '../data/write-data.js';
import type { SubvolumeOption } from '../options/path-options.js';
import type { Settings } from '../options/settings.js';
import type { SpacePlan } from '../space/space-plan.js';
import { Trees } from '../trees/trees.js';
import type { Intake } from './intake.js';
import { FolderIntake } from './stage-folder.js';
import { TarIntake } from './stage-tar.js';
import { StagedFiles } from './staged-files.js';
import type { FileId } from './staged-folder.js';

export interface ContentOptions {
  /** Local files to leave out. */
  readonly exclude?: readonly string[];
  readonly threads?: number;
  /** The archive, if it has been read from its pipe already. */
  readonly spooled?: SpooledStream;
}

/** The files of a new file system. Making it looks at the source, but writes nothing. */
export class Content {
  private readonly files: StagedFiles;
  private readonly data: DataExtents;
  private readonly intake: Intake | undefined;
  /** It serves the scan, and then the data. */
  private readonly workerThreads: WorkerThreads;
  private readonly subvolumeTops = new Map<FileId, SubvolumeOption>();

  constructor(
    private readonly settings: Settings,
    { exclude, threads, spooled }: ContentOptions,
    now: Time,
    private readonly observer: Observer,
  ) {
    const { rootdir, tar } = settings;
    this.workerThreads = new WorkerThreads(threads);
    this.files = new StagedFiles(settings.nodeSize, now);
    this.data = new DataExtents(this.files);
    try {
      if (rootdir !== undefined)
        this.intake = new FolderIntake(this.files, settings, rootdir, {
          exclude,
          threads: this.workerThreads,
          observer,
        });
      else if (tar !== undefined)
        this.intake = new TarIntake(this.files, settings, spooled?.open() ?? new LocalStream(tar), observer);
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

  /** Of one copy of the data that has been written. */
  get storedBytes(): number {
    return this.data.storedBytes;
  }

  writeData(plan: SpacePlan): void {
    const { intake, settings, files, data, workerThreads } = this;
    if (!intake) return;
    let stored = 0;
    const onProgress = (bytes: number): void => {
      const [done, total] = intake.progress((stored += bytes));
      this.observer.progress('Writing data', done, total, 'bytes');
    };
    writeData(intake.pending(), {
      settings,
      files,
      threads: workerThreads,
      onProgress,
      store: (unit) => data.add(unit, plan),
    });
    workerThreads.close();
  }

  /** After the data. */
  trees({ forest }: Transaction): Trees {
    const { settings, files, data } = this;
    this.findNamedPaths();
    files.sieve.report(this.observer);
    return new Trees({ settings, files, data, generation: forest.generation }, this.subvolumeTops, this.observer);
  }

  close(): void {
    this.workerThreads.close();
    this.intake?.close();
    this.files.close();
    this.data.close();
  }

  private findNamedPaths(): void {
    const { files, settings } = this;
    const hint = 'Give the path from the top of the source.';
    for (const { names, text } of settings.inodeFlags) {
      if (files.find(names) === undefined)
        throw new UsageError(`${optionName('inodeFlags')} ${text}: there is no such file`, hint);
    }
    for (const option of settings.subvolumes) {
      const top = files.find(option.names);
      if (top === undefined || !files.folders.has(top))
        throw new UsageError(`${optionName('subvolumes')} ${option.text}: there is no such folder`, hint);
      this.subvolumeTops.set(top, option);
    }
  }
}
