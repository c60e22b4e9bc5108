import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { type ByteString, byteString, toBuffer } from '../base/byte-string.js';
import { systemError, unixError } from '../base/errors.js';
import { hasLibc, libcError, libcFunction } from '../base/libc.js';
import { FILE_KINDS, type InodeItem, PERMISSION_MASK, unpackDevice } from '../format/inode-items.js';
import { cString } from './c-paths.js';
import { AttributeSetter, chmodNode, NEEDS_KOFFI, removeAcls } from './set-attributes.js';
import { type Destination, refuseIfSource } from './destination.js';
import { causeOf, type Feature, type OnUnset, type Outcome, type Target, type TargetEntry } from './target.js';

/** Plain data: any thread can add files to it. */
export interface LocalFolder {
  readonly fd: number;
  /** By way of the descriptor where there is a /proc: then no length is too great, and no symlink can be swapped in. */
  readonly path: ByteString;
  /** It was there, and keeps its own attributes. It may pass an ACL on to new files. */
  readonly isForeign: boolean;
}

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_DIRECTORY, O_NOFOLLOW } = fs.constants;
/** Nobody else gets at a file or folder before it has its own mode. */
const PRIVATE_FILE = 0o600;
const PRIVATE_FOLDER = 0o700;
const SPECIAL_BITS = 0o7000;
const FATAL_CODES = new Set(['ENOSPC', 'EDQUOT', 'EROFS', 'EIO']);
const CANNOT_HOLD = new Set(['EPERM', 'ENOTSUP', 'ENOSYS']);

const mknod = libcFunction<[Buffer, number, bigint]>('int mknod(void *, unsigned int, uint64_t)');

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

function pathIn(folder: LocalFolder, name: string): Buffer {
  return Buffer.from(`${folder.path}/${name}`, 'latin1');
}

/** The C library's form of a device number. */
function libcDevice(device: number): bigint {
  const { major, minor } = unpackDevice(device);
  return (BigInt(minor >> 8) << 20n) | BigInt((major << 8) | (minor & 0xff));
}

/** Writes into a local folder. It opens nothing that was there but folders, and follows no symlink. */
export class FolderTarget implements Target<LocalFolder> {
  private readonly attributes: AttributeSetter;
  private readonly hasProc = fs.existsSync('/proc/self/fd');
  private readonly uid = process.geteuid?.();
  private readonly gid = process.getegid?.();
  private madeRight: { parent: LocalFolder; mode: number } | undefined;
  private top: LocalFolder | undefined;
  /** Holds a spare name of each file that has more to come: its first may be out of reach by then. */
  private spares: LocalFolder | undefined;
  private sparesPath: Buffer | undefined;
  private readonly namesToCome = new Map<string, number>();

  constructor(
    private readonly destination: Destination,
    private readonly onUnset: OnUnset,
  ) {
    this.attributes = new AttributeSetter(onUnset);
  }

  open(): LocalFolder {
    const { path, overwrite } = this.destination;
    try {
      fs.mkdirSync(dirname(path), { recursive: true });
      fs.mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
      if (overwrite) this.unlock(fs.realpathSync(path, 'buffer'));
      const fd = fs.openSync(path, O_RDONLY | O_DIRECTORY);
      const isForeign = !overwrite && fs.readdirSync(path).length > 0;
      if (!isForeign) removeAcls(fd);
      this.top = this.folder(fd, byteString(path), isForeign);
      fs.accessSync(path, fs.constants.W_OK);
      return this.top;
    } catch (error) {
      throw codeOf(error) === 'EEXIST' ? unixError('ENOTDIR', path) : systemError(error, path);
    }
  }

  enter(parent: LocalFolder, { name }: TargetEntry): LocalFolder | undefined {
    const path = pathIn(parent, name);
    const wasThere = fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
    if (!wasThere && !this.create(path, () => fs.mkdirSync(path, PRIVATE_FOLDER))) return undefined;
    const isForeign = wasThere && !this.destination.overwrite;
    if (wasThere && !isForeign) this.unlock(path);
    const fd = fs.openSync(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    if (!isForeign && (wasThere || parent.isForeign)) removeAcls(fd);
    return this.folder(fd, byteString(path), isForeign);
  }

  add(parent: LocalFolder, entry: TargetEntry): Outcome {
    const path = pathIn(parent, entry.name);
    const { linkId } = entry;
    const linked = linkId === undefined ? undefined : this.addLink(path, linkId);
    if (linked) return linked;
    const outcome = entry.content ? this.addFile(parent, path, entry) : this.addNode(parent, path, entry);
    if (outcome === 'made' && linkId !== undefined) this.keepSpare(path, linkId, entry.item.links - 1);
    return outcome;
  }

  leave(folder: LocalFolder, entry: TargetEntry): void {
    if (folder === this.top) this.removeSpares();
    if (!folder.isForeign) this.attributes.apply(folder.fd, entry);
    fs.closeSync(folder.fd);
  }

  survives(code: string): boolean {
    return !FATAL_CODES.has(code);
  }

  /** Also for work that was cut short. */
  removeSpares(): void {
    if (!this.spares || !this.sparesPath) return;
    for (const linkId of this.namesToCome.keys()) fs.unlinkSync(pathIn(this.spares, linkId));
    fs.closeSync(this.spares.fd);
    fs.rmdirSync(this.sparesPath);
    this.spares = undefined;
  }

  private folder(fd: number, path: ByteString, isForeign: boolean): LocalFolder {
    return { fd, path: this.hasProc ? (`/proc/self/fd/${fd}` as ByteString) : path, isForeign };
  }

  /** Opens up a folder of ours that is to be overwritten. It gets its mode when it is left. */
  private unlock(path: Buffer): void {
    const { mode, uid } = fs.lstatSync(path);
    if (uid === this.uid && ~mode & PRIVATE_FOLDER) chmodNode(path, (mode | PRIVATE_FOLDER) & PERMISSION_MASK);
  }

  /** `make` must fail if the name is taken. What has it is removed only if asked, and never written to. */
  private create(path: Buffer, make: () => void): boolean {
    try {
      make();
      return true;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    if (!this.destination.overwrite) return false;
    const stats = fs.lstatSync(path, { bigint: true });
    refuseIfSource(this.destination, stats);
    if (stats.isDirectory()) fs.rmdirSync(path);
    else fs.unlinkSync(path);
    make();
    return true;
  }

  private addFile(parent: LocalFolder, path: Buffer, entry: TargetEntry): Outcome {
    const { item, xattrs } = entry;
    const isOurs = item.uid === this.uid && item.gid === this.gid;
    const isPlain = isOurs && !parent.isForeign && xattrs.length === 0 && (item.mode & SPECIAL_BITS) === 0;
    const mode = isPlain ? item.mode & PERMISSION_MASK : PRIVATE_FILE;
    let fd = -1;
    if (!this.create(path, () => (fd = fs.openSync(path, O_WRONLY | O_CREAT | O_EXCL, mode)))) return 'kept';
    try {
      let end = 0;
      for (const { start, bytes } of entry.content?.pieces() ?? []) {
        for (let done = 0; done < bytes.length;)
          done += fs.writeSync(fd, bytes, done, bytes.length - done, start + done);
        end = start + bytes.length;
      }
      if (end < item.size) fs.ftruncateSync(fd, item.size);
      if (parent.isForeign) removeAcls(fd);
      if (isPlain && this.isMadeRight(parent, fd, item)) this.attributes.setTimes(fd, item);
      else this.attributes.apply(fd, entry);
    } catch (error) {
      // A later run would keep half a file.
      fs.unlinkSync(path);
      throw error;
    } finally {
      fs.closeSync(fd);
    }
    return 'made';
  }

  /** Whether a new file needs no chown and chmod. The next with that folder and mode comes out the same. */
  private isMadeRight(parent: LocalFolder, fd: number, { mode, uid, gid }: InodeItem): boolean {
    if (this.madeRight?.parent === parent && this.madeRight.mode === mode) return true;
    const stats = fs.fstatSync(fd);
    if (stats.mode !== mode || stats.uid !== uid || stats.gid !== gid) return false;
    this.madeRight = { parent, mode };
    return true;
  }

  private addNode(parent: LocalFolder, path: Buffer, entry: TargetEntry): Outcome {
    const { kind, item, linkTarget } = entry;
    const feature = kind === 'symlink' || kind === 'socket' || kind === 'fifo' ? kind : 'device';
    if (linkTarget === undefined && !hasLibc()) return this.unsupported(feature, NEEDS_KOFFI);
    const make = (): void => {
      if (linkTarget !== undefined) return fs.symlinkSync(toBuffer(linkTarget), path);
      if (mknod(cString(path), FILE_KINDS[kind].mode | PRIVATE_FILE, libcDevice(item.device)) < 0)
        throw libcError('mknod');
    };
    try {
      if (!this.create(path, make)) return 'kept';
    } catch (error) {
      if (!CANNOT_HOLD.has(codeOf(error) ?? '')) throw error;
      return this.unsupported(feature, causeOf(error));
    }
    if (parent.isForeign) removeAcls(path);
    this.attributes.apply(path, entry);
    return 'made';
  }

  private unsupported(feature: Feature, cause: string): Outcome {
    this.onUnset(feature, cause);
    return 'unsupported';
  }

  /** Gives nothing if the file has to be made: this is its first name, or a copy must do. */
  private addLink(path: Buffer, linkId: string): Outcome | undefined {
    const count = this.namesToCome.get(linkId);
    if (!this.spares || count === undefined) return undefined;
    const spare = pathIn(this.spares, linkId);
    let outcome: Outcome | undefined;
    try {
      outcome = this.create(path, () => fs.linkSync(spare, path)) ? 'made' : 'kept';
    } catch (error) {
      if (codeOf(error) !== 'EMLINK' && codeOf(error) !== 'EXDEV') throw error;
      this.onUnset('hardLink', causeOf(error));
    }
    if (outcome && count > 1) {
      this.namesToCome.set(linkId, count - 1);
    } else {
      this.namesToCome.delete(linkId);
      fs.unlinkSync(spare);
    }
    return outcome;
  }

  private keepSpare(path: Buffer, linkId: string, namesToCome: number): void {
    try {
      if (!this.spares) {
        this.sparesPath = fs.mkdtempSync(`${this.destination.path}/.btrkit-links-`, 'buffer');
        const fd = fs.openSync(this.sparesPath, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
        this.spares = this.folder(fd, byteString(this.sparesPath), false);
      }
      fs.linkSync(path, pathIn(this.spares, linkId));
      this.namesToCome.set(linkId, namesToCome);
    } catch (error) {
      this.onUnset('hardLink', causeOf(error));
    }
  }
}
