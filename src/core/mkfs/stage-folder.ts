import { type ByteString, display, joinPath } from '../base/byte-string.js';
import { unixError } from '../base/errors.js';
import type { Observer } from '../base/observer.js';
import type { Range } from '../base/ranges.js';
import { DEFAULT_MAX_INLINE } from '../format/file-extent-item.js';
import { kindOfMode } from '../format/inode-items.js';
import { FolderSource, type ScanOptions } from '../host/folder-source.js';
import { dataSectors, type SourceEntry } from '../host/source.js';
import type { Intake } from './intake.js';
import type { Settings } from './settings.js';
import { type FileId, type StagedFiles, TOP } from './staged-files.js';
import type { PendingFile } from './write-data.js';

/** Stages all of a local folder at once. Its data is read afterwards. */
export class FolderIntake implements Intake {
  readonly hasAllNames = true;
  leastBytes = 0;
  private readonly source: FolderSource;
  /** The regular files whose data has not been handed out. Undefined stands for no holes. */
  private readonly unread = new Map<FileId, readonly Range[] | undefined>();
  private totalBytes = 0;

  constructor(
    private readonly files: StagedFiles,
    private readonly settings: Settings,
    path: ByteString,
    options: ScanOptions & { observer: Observer },
  ) {
    this.source = new FolderSource(path);
    this.scan(path, options);
    for (const { names, flags } of settings.inodeFlags) this.addFlags(files.find(names), flags);
  }

  progress(bytesStored: number): [number, number] {
    return [bytesStored, this.totalBytes];
  }

  *pending(): Generator<PendingFile> {
    const { files, unread } = this;
    const queue: [FileId, ByteString][] = [[TOP, this.source.top]];
    for (const [id, path] of queue) {
      for (const [name, file] of files.folders.get(id) ?? []) {
        if (files.folders.has(file)) queue.push([file, joinPath(path, name)]);
        const dataRanges = unread.get(file);
        if (!unread.delete(file)) continue;
        const { size, ctime, flags } = files.table.get(file);
        yield { file, size, ctime, flags, dataRanges, from: joinPath(path, name) };
      }
    }
  }

  close(): void {}

  private scan(top: ByteString, options: ScanOptions & { observer: Observer }): void {
    const { files } = this;
    const folderIds = new Map<ByteString, FileId>();
    const linked = new Map<string, FileId>();
    for (const entry of this.source.entries(options)) {
      const { path, linkId } = entry;
      if (path === '' && kindOfMode(entry.mode) !== 'dir') throw unixError('ENOTDIR', display(top));
      const known = linkId === undefined ? undefined : linked.get(linkId);
      const file = known ?? this.create(entry);
      if (known !== undefined) files.linked.add(file);
      else if (linkId !== undefined) linked.set(linkId, file);
      if (path !== '') files.folders.get(folderIds.get(entry.folder) ?? TOP)?.set(entry.name, file);
      if (files.folders.has(file)) folderIds.set(path, file);
      options.observer.progress('Scanning', files.table.count);
    }
  }

  private create(entry: SourceEntry): FileId {
    const file = this.files.create(entry);
    if (entry.size === 0) return file;
    this.unread.set(file, entry.dataRanges);
    for (const { start, end } of dataSectors(entry, this.settings.sectorSize)) {
      this.totalBytes += end - start;
      if (entry.size > DEFAULT_MAX_INLINE) this.leastBytes += end - start;
    }
    return file;
  }

  private addFlags(top: FileId | undefined, flags: number): void {
    const queue = top === undefined ? [] : [top];
    for (const id of queue) {
      this.files.addFlags(id, flags);
      for (const file of this.files.folders.get(id)?.values() ?? []) queue.push(file);
    }
  }
}
