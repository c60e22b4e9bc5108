import { type ByteString, display, splitPath } from '../../../base/byte-string.js';
import { BtrkitError, unixError } from '../../../base/errors.js';
import type { Observer } from '../../../base/observer.js';
import { kindOfMode, MAX_NAME_LENGTH } from '../../../format/inode-items.js';
import type { ByteStream } from '../../../host/local-stream.js';
import { type TarEntry, TarSource } from '../../../host/tar-source.js';
import type { Intake } from './intake.js';
import { flagsAt } from '../options/path-options.js';
import type { Settings } from '../options/settings.js';
import { type StagedFiles, TOP } from './staged-files.js';
import type { FileId } from './staged-folder.js';
import type { PendingFile } from '../data/write-data.js';

const MAX_SYMLINKS = 40;

function namesOf(path: ByteString): ByteString[] {
  const names = splitPath(path).filter((name) => name !== '.');
  if (names.includes('..' as ByteString))
    throw new BtrkitError('ERR_BAD_TAR', `the archive names ${display(path)}, and ".." is not allowed in a path`);
  if (path.includes('\0')) throw unixError('EINVAL', display(path));
  return names;
}

/** Stages a tar archive as it streams by, with the result that unpacking it would have. */
export class TarIntake implements Intake {
  readonly hasAllNames = false;
  readonly leastBytes = 0;
  private readonly source: TarSource;
  private readonly first: TarEntry | undefined;

  constructor(
    private readonly files: StagedFiles,
    private readonly settings: Settings,
    archive: ByteStream,
    observer: Observer,
  ) {
    this.source = new TarSource(archive, observer);
    try {
      // So that what is no archive is refused before the first write.
      this.first = this.source.next();
    } catch (error) {
      this.close();
      throw error;
    }
    files.addFlags(files.createPlainFolder(), flagsAt(settings.inodeFlags, []));
  }

  progress(): [number, number?] {
    return this.source.progress;
  }

  *pending(): Generator<PendingFile> {
    const from = this.source.read.bind(this.source);
    for (let entry = this.first; entry; entry = this.source.next()) {
      const file = this.stage(entry);
      const { size, ctime, dataRanges } = entry;
      if (size > 0) yield { file, size, ctime, dataRanges, flags: this.files.table.get(file).flags, from };
    }
  }

  close(): void {
    this.source.close();
  }

  private stage(entry: TarEntry): FileId {
    const { files } = this;
    const names = namesOf(entry.path);
    const name = names.at(-1);
    const isFolder = kindOfMode(entry.mode) === 'dir';
    const parent = this.folderAt(names.slice(0, -1), entry.path);
    const former = name === undefined ? TOP : files.folders.get(parent)?.get(name);
    if (isFolder && former !== undefined && files.folders.has(former)) {
      files.describe(former, entry);
      return former;
    }
    if (name === undefined) throw unixError('ENOTDIR', `the archive's entry "${display(entry.path)}"`);
    const file = entry.sameAs === undefined ? files.create(entry) : this.linkTo(entry.sameAs, entry.path);
    // The data of a file that is linked to has been stored already, under the flags of its first name.
    if (entry.sameAs === undefined) files.addFlags(file, flagsAt(this.settings.inodeFlags, names));
    this.enter(parent, name, file, entry.path);
    return file;
  }

  private enter(parent: FileId, name: ByteString, file: FileId, path: ByteString): void {
    if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', display(path));
    this.files.folders.get(parent)?.set(name, file);
  }

  private linkTo(target: ByteString, path: ByteString): FileId {
    const { folders, linked } = this.files;
    const names = namesOf(target);
    const file = folders.get(this.folderAt(names.slice(0, -1), target))?.get(names[names.length - 1]);
    if (file === undefined || folders.has(file)) {
      const link = `${display(path)} is a hard link to ${display(target)}`;
      throw new BtrkitError('ERR_BAD_TAR', `${link}, which is no file that comes earlier in the archive`);
    }
    linked.add(file);
    return file;
  }

  /** Makes the folders that are missing. Symlinks are followed as they would be with the image as the root. */
  private folderAt(names: readonly ByteString[], path: ByteString): FileId {
    const { files } = this;
    const [ahead, walked, trail] = [names.toReversed(), [] as ByteString[], [TOP]];
    for (let name, followed = 0; (name = ahead.pop()) !== undefined;) {
      if (name === '..' && walked.pop() !== undefined) trail.pop();
      if (name === '..' || name === '.') continue;
      const parent = trail[trail.length - 1];
      let file = files.folders.get(parent)?.get(name);
      if (file === undefined) {
        this.enter(parent, name, (file = files.createPlainFolder()), path);
        files.addFlags(file, flagsAt(this.settings.inodeFlags, [...walked, name]));
      }
      if (files.folders.has(file)) {
        walked.push(name);
        trail.push(file);
        continue;
      }
      if (kindOfMode(files.modeOf(file)) !== 'symlink') throw unixError('ENOTDIR', display(path));
      if (++followed > MAX_SYMLINKS) throw unixError('ELOOP', display(path));
      const target = files.targetOf(file);
      if (target.startsWith('/')) [walked.length, trail.length] = [0, 1];
      ahead.push(...splitPath(target).reverse());
    }
    return trail[trail.length - 1];
  }
}
