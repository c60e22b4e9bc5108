import { type ByteString, display, joinPath, splitPath } from '../../base/byte-string.js';
import { unixError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import type { Range } from '../../base/ranges.js';
import { DEFAULT_MAX_INLINE } from '../../format/file-extent-item.js';
import { kindOfMode } from '../../format/inode-items.js';
import { dataSectors, type Entry } from '../entry.js';
import { FolderSource, type ScanOptions } from '../folder/folder-source.js';
import type { Shape } from '../shape.js';
import { type PendingFile, StagedFile, type StagedFiles, type Stager, TOP } from './staged-files.js';
import type { FileId, StagedFolder } from './staged-folder.js';

/** Stages all of a local folder at once. Its data is read afterwards. */
export class FolderStager implements Stager {
  leastBytes = 0;
  private readonly source: FolderSource;
  /** For the files that have holes. */
  private readonly dataRanges = new Map<FileId, readonly Range[]>();
  private totalBytes = 0;

  constructor(
    private readonly files: StagedFiles,
    private readonly settings: Shape & { readonly sectorSize: number },
    path: ByteString,
    options: ScanOptions & { observer: Observer },
  ) {
    this.source = new FolderSource(path);
    this.scan(path, options);
  }

  progress(bytesStored: number): [number, number] {
    return [bytesStored, this.totalBytes];
  }

  *pending(): Generator<PendingFile> {
    const { table, folders, linked } = this.files;
    const unreadLinked = new Set(linked);
    const queue: [FileId, ByteString][] = [[TOP, this.source.top]];
    for (const [id, path] of queue) {
      const { names, files } = folders.get(id) as StagedFolder;
      for (let position = 0; position < names.length; position++) {
        const file = files[position];
        const kind = this.files.kindOf(file);
        if (kind === 'dir') queue.push([file, joinPath(path, names[position])]);
        if (kind !== 'file' || table.field(file, StagedFile.get.size) === 0) continue;
        if (linked.has(file) && !unreadLinked.delete(file)) continue;
        const { size, ctime, flags } = table.get(file);
        const from = joinPath(path, names[position]);
        yield { file, size, ctime, flags, from, dataRanges: this.dataRanges.get(file) };
      }
    }
  }

  private scan(top: ByteString, options: ScanOptions & { observer: Observer }): void {
    const { files } = this;
    const folderIds: FileId[] = [];
    const linked = new Map<string, FileId>();
    for (const entry of this.source.entries(options)) {
      const { path, linkId } = entry;
      if (path === '' && kindOfMode(entry.mode) !== 'dir') throw unixError('ENOTDIR', display(top));
      const known = linkId === undefined ? undefined : linked.get(linkId);
      const names = this.settings.inodeFlags.length > 0 ? splitPath(path) : [];
      const file = known ?? this.create(entry, names);
      if (known !== undefined) {
        files.linked.add(file);
        files.addFlags(file, names);
      } else if (linkId !== undefined) linked.set(linkId, file);
      if (path !== '') files.folders.get(folderIds[entry.folder])?.set(entry.name, file);
      if (kindOfMode(entry.mode) === 'dir') folderIds.push(file);
      options.observer.progress('Scanning', files.table.count);
    }
  }

  private create(entry: Entry, names: readonly ByteString[]): FileId {
    const file = this.files.add(entry, names);
    if (entry.size === 0) return file;
    if (entry.dataRanges) this.dataRanges.set(file, entry.dataRanges);
    for (const { start, end } of dataSectors(entry, this.settings.sectorSize)) {
      this.totalBytes += end - start;
      if (entry.size > DEFAULT_MAX_INLINE) this.leastBytes += end - start;
    }
    return file;
  }
}
