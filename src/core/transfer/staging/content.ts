import type { Time } from '../../base/environment.js';
import type { Observer } from '../../base/observer.js';
import { WorkerThreads } from '../../base/workers/worker-threads.js';
import { InodeFlag } from '../../format/inode-items.js';
import { type ByteStream, LocalStream } from '../../host/local-stream.js';
import type { SpooledStream } from '../../host/spooled-stream.js';
import type { Transaction } from '../../transaction/transaction.js';
import { plainFolder } from '../entry.js';
import { Pipeline, type Treat } from '../pipeline.js';
import { findNamedPaths } from '../shape.js';
import { FolderStager } from './stage-folder.js';
import { TarStager } from './stage-tar.js';
import { type PendingFile, StagedFiles, type Stager } from './staged-files.js';
import { DataExtents } from './data/data-extents.js';
import type { ContentSettings, SpacePlan } from './space-plan.js';
import { Trees } from './trees/trees.js';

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

  constructor(
    private readonly settings: ContentSettings,
    { exclude, threads, spooled }: ContentOptions,
    now: Time,
    private readonly observer: Observer,
  ) {
    const { rootdir, tar } = settings;
    this.workerThreads = new WorkerThreads(threads);
    this.files = new StagedFiles(settings, now);
    this.data = new DataExtents(this.files);
    try {
      if (rootdir !== undefined) {
        const options = { exclude, threads: this.workerThreads, observer };
        this.stager = new FolderStager(this.files, settings, rootdir, options);
        findNamedPaths(this.files, settings);
      } else if (tar !== undefined) {
        this.archive = spooled?.open() ?? new LocalStream(tar);
        this.stager = new TarStager(this.files, this.archive, observer);
      } else this.files.add(plainFolder(now));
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
    const tops = findNamedPaths(files, settings);
    files.sieve.report(this.observer);
    return new Trees({ settings, files, data, generation: forest.generation }, tops, this.observer);
  }

  close(): void {
    this.workerThreads.close();
    this.archive?.close();
    this.files.close();
    this.data.close();
  }
}
