import { type ByteString, display } from '../../../base/byte-string.js';
import { unixError } from '../../../base/errors.js';
import type { Observer } from '../../../base/observer.js';
import { kindOfMode, MAX_NAME_LENGTH } from '../../../format/inode-items.js';
import type { ByteStream } from '../../../host/local-stream.js';
import { plainFolder } from '../../../transfer/entry.js';
import { type TarEntry, TarSource } from '../../../transfer/tar/tar-source.js';
import { type FileTree, unpack } from '../../../transfer/tar/unpack.js';
import { flagsAt } from '../options/path-options.js';
import type { Settings } from '../options/settings.js';
import { type PendingFile, type StagedFiles, type Stager, TOP } from './staged-files.js';
import type { FileId } from './staged-folder.js';

/** Stages a tar archive as it streams by, with the result that unpacking it would have. */
export class TarStager implements Stager {
  readonly leastBytes = 0;
  private readonly source: TarSource;
  private readonly entries: Iterator<TarEntry>;
  private readonly first: IteratorResult<TarEntry>;

  constructor(
    private readonly files: StagedFiles,
    private readonly settings: Settings,
    archive: ByteStream,
    observer: Observer,
  ) {
    this.source = new TarSource(archive, observer);
    this.entries = this.source.entries();
    // So that what is no archive is refused before the first write.
    this.first = this.entries.next();
    files.addFlags(files.create(plainFolder(files.now)), flagsAt(settings.inodeFlags, []));
  }

  progress(): [number, number?] {
    return this.source.progress;
  }

  *pending(): Generator<PendingFile> {
    const tree = this.tree();
    for (let next = this.first; !next.done; next = this.entries.next()) {
      const file = unpack(tree, next.value);
      const { size, ctime, dataRanges, from } = next.value;
      if (file !== undefined && size > 0)
        yield { file, size, ctime, dataRanges, from, flags: this.files.table.get(file).flags };
    }
  }

  private tree(): FileTree<FileId> {
    const { files, settings } = this;
    const enter = (folder: FileId, names: readonly ByteString[], file: FileId): FileId => {
      const name = names[names.length - 1];
      if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', display(names.join('/') as ByteString));
      files.folders.get(folder)?.set(name, file);
      return file;
    };
    return {
      top: TOP,
      now: files.now,
      find: (folder, name) => files.folders.get(folder)?.get(name),
      kindOf: (file) => kindOfMode(files.modeOf(file)),
      targetOf: (symlink) => files.targetOf(symlink),
      describe: (folder, entry) => files.describe(folder, entry),
      create(folder, names, entry) {
        const file = enter(folder, names, files.create(entry));
        files.addFlags(file, flagsAt(settings.inodeFlags, names));
        return file;
      },
      // Its data has been stored already, under the flags of its first name.
      link: (folder, names, file) => files.linked.add(enter(folder, names, file)),
    };
  }
}
