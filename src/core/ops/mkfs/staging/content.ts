import type { Time } from '../../../base/environment.js';
import { UsageError } from '../../../base/errors.js';
import type { Observer } from '../../../base/observer.js';
import { optionName } from '../../../base/remedy.js';
import { WorkerThreads } from '../../../base/workers/worker-threads.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { type ByteStream, LocalStream } from '../../../host/local-stream.js';
import type { SpooledStream } from '../../../host/spooled-stream.js';
import type { Transaction } from '../../../transaction/transaction.js';
import { plainFolder } from '../../../transfer/entry.js';
import { Pipeline, type Treat } from '../../../transfer/pipeline.js';
import { DataExtents } from '../data/data-extents.js';
import type { SubvolumeOption } from '../options/path-options.js';
import type { Settings } from '../options/settings.js';
import type { SpacePlan } from '../space/space-plan.js';
import { Trees } from '../trees/trees.js';
import { FolderStager } from './stage-folder.js';
import { TarStager } from './stage-tar.js';
import { type PendingFile, StagedFiles, type Stager } from './staged-files.js';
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
  private readonly stager: Stager | undefined;
  private readonly archive: ByteStream | undefined;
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
      if (rootdir !== undefined) {
        const options = { exclude, threads: this.workerThreads, observer };
        this.stager = new FolderStager(this.files, settings, rootdir, options);
        this.findNamedPaths();
      } else if (tar !== undefined) {
        this.archive = spooled?.open() ?? new LocalStream(tar);
        this.stager = new TarStager(this.files, settings, this.archive, observer);
      } else this.files.create(plainFolder(now));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The data takes at least this much room. */
  get leastBytes(): number {
    const { compression, dedupe } = this.settings;
    return compression || dedupe ? 0 : (this.stager?.leastBytes ?? 0);
  }

  /** Of one copy of the data that has been written. */
  get storedBytes(): number {
    return this.data.storedBytes;
  }

  writeData(plan: SpacePlan): void {
    const { stager, settings, files, data, workerThreads } = this;
    if (!stager) return;
    const treat: Treat<PendingFile> = ({ flags }) =>
      flags & InodeFlag.NODATASUM ? {} : { compression: settings.compression, hasSums: true };
    let stored = 0;
    for (const { source, plain, units } of new Pipeline(settings, workerThreads).run(stager.pending(), treat)) {
      for (const unit of units) {
        if (unit.bytes.length < settings.sectorSize) files.setInline(source.file, unit);
        else data.add(source.file, unit, plan);
      }
      const [done, total] = stager.progress((stored += plain.length));
      this.observer.progress('Writing data', done, total, 'bytes');
    }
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
    this.archive?.close();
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
