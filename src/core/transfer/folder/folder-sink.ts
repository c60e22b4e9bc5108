import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { byteString, toBuffer } from '../../base/byte-string.js';
import { BtrkitError, systemError, unixError } from '../../base/errors.js';
import { FILE_KINDS, PERMISSION_MASK } from '../../format/inode-items.js';
import { type Destination, refuseIfSource } from '../../host/destination.js';
import { hasLibc } from '../../host/libc.js';
import { codeOf, type OpenFolder, openFolder, pathIn } from '../../host/local-folder.js';
import { makeNode, renameIfFree } from '../../host/name-calls.js';
import {
  AttributeSetter,
  causeOf,
  chmodNode,
  type Feature,
  NEEDS_KOFFI,
  type OnUnset,
  removeAcls,
} from '../../host/set-attributes.js';
import type { Entry } from '../entry.js';
import type { ImageEntry } from '../image/image-source.js';
import type { Outcome, Sink } from '../sink.js';
import {
  factPath,
  hasFact,
  isEarlierWork,
  noteFact,
  openRecord,
  ownRecordName,
  partName,
  removeParts,
  removeRecord,
  removeSpares,
  type WorkRecord,
} from './work-record.js';

/** Plain data: any thread can add files to it, unless it is deep. */
export interface LocalFolder extends OpenFolder {
  readonly record: WorkRecord;
  readonly depth: number;
  /** This run made it. */
  readonly isNew: boolean;
  /** It was there, and keeps its own attributes. It may pass an ACL on to new files. */
  readonly isForeign: boolean;
  /** A deep parent is closed while this folder is open, and is found again as `..`. */
  readonly closedParent?: { readonly folder: LocalFolder; readonly identity: string };
}

/** For the thread that makes the folders. */
export interface FolderPlan {
  /** The same for each run on the same files. Letters, digits and dashes. */
  readonly job: string;
  /** Folders below this depth are deep: of each line of them, only the last holds a descriptor. */
  readonly heldDepth: number;
  /** Asked at the end. If so, the next run may take the work up. */
  isUnfinished(): boolean;
}

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_DIRECTORY, O_NOFOLLOW } = fs.constants;
const FOLDER_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW;
/** Nobody else gets at a file or folder before it has its own mode. */
const PRIVATE_FILE = 0o600;
const PRIVATE_FOLDER = 0o700;
const SPECIAL_BITS = 0o7000;
const FATAL_CODES = new Set(['ENOSPC', 'EDQUOT', 'EROFS', 'EIO', 'EMFILE', 'ENFILE', 'ENOMEM', 'ESTALE']);
const CANNOT_HOLD = new Set(['EPERM', 'ENOTSUP', 'ENOSYS']);

function statsOf(path: Buffer): fs.BigIntStats | undefined {
  return fs.lstatSync(path, { bigint: true, throwIfNoEntry: false });
}

function identityOf(stats: fs.BigIntStats | undefined): string {
  return `${stats?.dev}:${stats?.ino}`;
}

/**
 * Writes into a local folder. It opens nothing that was there but folders, and follows no symlink. A file gets its name
 * only when it is whole, with all its attributes.
 */
export class FolderSink implements Sink<LocalFolder> {
  private readonly attributes: AttributeSetter;
  private readonly uid = process.geteuid?.();
  private readonly gid = process.getegid?.();
  private madeRight: { parent: LocalFolder; mode: number } | undefined;
  private top: LocalFolder | undefined;
  /** Of each file that has a spare name in the record, since its first may be out of reach when the others come. */
  private readonly namesToCome = new Map<string, number>();

  constructor(
    private readonly destination: Destination,
    private readonly onUnset: OnUnset,
    private readonly plan: FolderPlan = { job: '', heldDepth: 0, isUnfinished: () => false },
  ) {
    this.attributes = new AttributeSetter(onUnset, destination.path);
  }

  /** Whether there is a record from which the next run can go on. */
  get isUnderWay(): boolean {
    return this.top !== undefined;
  }

  /** A deep folder must be filled and left in this thread, in order. */
  isDeep({ depth }: LocalFolder): boolean {
    return depth > this.plan.heldDepth;
  }

  isDone({ record, isNew }: LocalFolder): boolean {
    return !isNew && record.resumedSince !== undefined;
  }

  open(): LocalFolder {
    const { path, overwrite } = this.destination;
    const { job } = this.plan;
    try {
      fs.mkdirSync(dirname(path), { recursive: true });
      fs.mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
      if (overwrite || fs.existsSync(join(path, ownRecordName(job)))) this.unlock(fs.realpathSync(path, 'buffer'));
      const folder = openFolder(fs.openSync(path, O_RDONLY | O_DIRECTORY), byteString(path));
      const record = openRecord(folder, job);
      const isForeign = !overwrite && !record.ownsTarget;
      if (!isForeign) removeAcls(folder.fd);
      removeParts(record, folder);
      return (this.top = { ...folder, record, depth: 0, isNew: false, isForeign });
    } catch (error) {
      throw codeOf(error) === 'EEXIST' ? unixError('ENOTDIR', path) : systemError(error, path);
    }
  }

  enter(parent: LocalFolder, entry: ImageEntry): LocalFolder | undefined {
    const { record } = parent;
    const path = this.pathOf(parent, entry);
    const existing = statsOf(path);
    const isNew = !existing?.isDirectory();
    if (isNew) {
      if (existing && !this.destination.overwrite) return undefined;
      if (existing) this.remove(path, existing);
      if (parent.isForeign) noteFact(record, 'made', entry);
      fs.mkdirSync(path, PRIVATE_FOLDER);
    }
    const isOurs = isNew || (parent.isForeign ? hasFact(record, 'made', entry) : record.resumedSince !== undefined);
    const isForeign = !isOurs && !this.destination.overwrite;
    if (!isNew && !isForeign) this.unlock(path);
    const opened = openFolder(fs.openSync(path, FOLDER_FLAGS), byteString(path));
    if (!isForeign && (!isNew || parent.isForeign)) removeAcls(opened.fd);
    if (!isNew && record.resumedSince !== undefined) removeParts(record, opened);
    const folder = { ...opened, record, depth: parent.depth + 1, isNew, isForeign };
    if (!this.isDeep(parent)) return folder;
    const identity = identityOf(fs.fstatSync(parent.fd, { bigint: true }));
    fs.closeSync(parent.fd);
    return { ...folder, closedParent: { folder: parent, identity } };
  }

  add(parent: LocalFolder, entry: ImageEntry): Outcome {
    const { record } = parent;
    const path = this.pathOf(parent, entry);
    const existing = parent.isNew ? undefined : statsOf(path);
    const isOurs = existing !== undefined && isEarlierWork(record, existing, entry);
    const linked = this.addLink(record, path, entry, isOurs);
    if (linked) return linked;
    if (existing && !isOurs && !this.destination.overwrite) return 'kept';
    // A damaged file is read again, so that this run reports it too.
    const isDone = isOurs && !hasFact(record, 'damaged', entry);
    const outcome = isDone ? 'done' : this.addWhole(parent, path, entry, isOurs);
    if (entry.linkId !== undefined && (isDone || outcome === 'made')) this.keepSpare(record, path, entry);
    return outcome;
  }

  leave(folder: LocalFolder, entry: ImageEntry): void {
    if (folder.closedParent) this.reopen(folder.closedParent, folder);
    if (folder === this.top) this.endWork(folder, entry);
    else if (!folder.isForeign) this.attributes.apply(folder.fd, entry);
    fs.closeSync(folder.fd);
  }

  survives(code: string): boolean {
    return !FATAL_CODES.has(code);
  }

  /** For work that was cut short, so that link counts are right meanwhile. */
  abandon(): void {
    try {
      if (this.top) removeSpares(this.top.record);
    } catch {
      // The next run does it.
    }
  }

  private endWork(top: LocalFolder, entry: ImageEntry): void {
    const { record } = top;
    removeSpares(record);
    // Removing the record needs a mode that allows it, and changes the time. All else is set before, in case of a kill.
    if (!top.isForeign) this.attributes.apply(top.fd, { ...entry, mode: entry.mode | PRIVATE_FOLDER });
    if (!this.plan.isUnfinished()) removeRecord(record, top);
    if (!top.isForeign) {
      const again = new AttributeSetter(() => {}, this.destination.path);
      again.setTimes(top.fd, entry);
      if (~entry.mode & PRIVATE_FOLDER) again.apply(top.fd, entry);
    }
    this.top = undefined;
    fs.closeSync(record.fd);
  }

  private reopen({ folder, identity }: NonNullable<LocalFolder['closedParent']>, child: LocalFolder): void {
    try {
      Object.assign(folder, openFolder(fs.openSync(pathIn(child, '..'), FOLDER_FLAGS), folder.path));
      if (identityOf(fs.fstatSync(folder.fd, { bigint: true })) === identity) return;
    } catch (error) {
      throw new BtrkitError('ESTALE', `a folder in ${this.destination.path} cannot be opened again: ${causeOf(error)}`);
    }
    throw new BtrkitError('ESTALE', `a folder in ${this.destination.path} was moved while it was being filled`);
  }

  private pathOf(parent: LocalFolder, { name }: ImageEntry): Buffer {
    if (name.startsWith(parent.record.prefix)) throw new BtrkitError('EINVAL', 'restore needs this name for itself');
    return pathIn(parent, name);
  }

  /** Opens up a folder of ours that is to be written to again. It gets its mode when it is left. */
  private unlock(path: Buffer): void {
    const { mode, uid } = fs.lstatSync(path);
    if (uid === this.uid && ~mode & PRIVATE_FOLDER) chmodNode(path, (mode | PRIVATE_FOLDER) & PERMISSION_MASK);
  }

  private remove(path: Buffer, stats: fs.BigIntStats): void {
    refuseIfSource(this.destination, stats);
    if (stats.isDirectory()) fs.rmdirSync(path);
    else fs.unlinkSync(path);
  }

  /** What has the name is replaced only if asked or if it `isOurs`, and is never written to. */
  private addWhole(parent: LocalFolder, path: Buffer, entry: ImageEntry, isOurs: boolean): Outcome {
    const part = pathIn(parent, partName(parent.record));
    let isPlaced = false;
    try {
      if (entry.content) this.writeFile(parent, part, entry);
      else if (!this.writeNode(parent, part, entry)) return 'unsupported';
      if (entry.content?.isDamaged()) noteFact(parent.record, 'damaged', entry);
      if ((isPlaced = renameIfFree(part, path))) return 'made';
      if (!isOurs && !this.destination.overwrite) return 'kept';
      const existing = fs.lstatSync(path, { bigint: true });
      refuseIfSource(this.destination, existing);
      if (existing.isDirectory()) fs.rmdirSync(path);
      fs.renameSync(part, path);
      isPlaced = true;
      return 'made';
    } finally {
      if (!isPlaced && statsOf(part)) fs.unlinkSync(part);
    }
  }

  private writeFile(parent: LocalFolder, path: Buffer, entry: ImageEntry): void {
    const { mode, uid, gid, size, xattrs } = entry;
    const isOurs = uid === this.uid && gid === this.gid;
    const isPlain = isOurs && !parent.isForeign && xattrs.length === 0 && (mode & SPECIAL_BITS) === 0;
    const fd = fs.openSync(path, O_WRONLY | O_CREAT | O_EXCL, isPlain ? mode & PERMISSION_MASK : PRIVATE_FILE);
    try {
      let end = 0;
      for (const { start, bytes } of entry.content?.pieces() ?? []) {
        for (let done = 0; done < bytes.length;)
          done += fs.writeSync(fd, bytes, done, bytes.length - done, start + done);
        end = start + bytes.length;
      }
      if (end < size) fs.ftruncateSync(fd, size);
      if (parent.isForeign) removeAcls(fd);
      if (isPlain && this.isMadeRight(parent, fd, entry)) this.attributes.setTimes(fd, entry);
      else this.attributes.apply(fd, entry);
    } finally {
      fs.closeSync(fd);
    }
  }

  /** Whether a new file needs no chown and chmod. The next with that folder and mode comes out the same. */
  private isMadeRight(parent: LocalFolder, fd: number, { mode, uid, gid }: Entry): boolean {
    if (this.madeRight?.parent === parent && this.madeRight.mode === mode) return true;
    const stats = fs.fstatSync(fd);
    if (stats.mode !== mode || stats.uid !== uid || stats.gid !== gid) return false;
    this.madeRight = { parent, mode };
    return true;
  }

  /** Says whether the target can hold it. */
  private writeNode(parent: LocalFolder, path: Buffer, entry: ImageEntry): boolean {
    const { kind, device, linkTarget } = entry;
    const feature = kind === 'symlink' || kind === 'socket' || kind === 'fifo' ? kind : 'device';
    if (linkTarget === undefined && !hasLibc()) return this.unsupported(feature, NEEDS_KOFFI);
    try {
      if (linkTarget !== undefined) fs.symlinkSync(toBuffer(linkTarget), path);
      else makeNode(path, FILE_KINDS[kind].mode | PRIVATE_FILE, device);
    } catch (error) {
      if (!CANNOT_HOLD.has(codeOf(error) ?? '')) throw error;
      return this.unsupported(feature, causeOf(error));
    }
    if (parent.isForeign) removeAcls(path);
    this.attributes.apply(path, entry);
    return true;
  }

  private unsupported(feature: Feature, cause: string): false {
    this.onUnset(feature, cause);
    return false;
  }

  /** Gives nothing if the file has to be made: this is its first name, or a copy must do. */
  private addLink(record: WorkRecord, path: Buffer, entry: ImageEntry, isOurs: boolean): Outcome | undefined {
    const count = entry.linkId === undefined ? undefined : this.namesToCome.get(entry.id);
    if (count === undefined) return undefined;
    const spare = factPath(record, 'spare', entry);
    const outcome = this.link(spare, path, isOurs);
    if (outcome && count > 1) {
      this.namesToCome.set(entry.id, count - 1);
    } else {
      this.namesToCome.delete(entry.id);
      fs.unlinkSync(spare);
    }
    return outcome;
  }

  private link(spare: Buffer, path: Buffer, isOurs: boolean): Outcome | undefined {
    const existing = statsOf(path);
    if (existing && identityOf(existing) === identityOf(statsOf(spare))) return 'done';
    if (existing && !isOurs && !this.destination.overwrite) return 'kept';
    if (existing) this.remove(path, existing);
    try {
      fs.linkSync(spare, path);
      return 'made';
    } catch (error) {
      if (codeOf(error) !== 'EMLINK' && codeOf(error) !== 'EXDEV') throw error;
      this.onUnset('hardLink', causeOf(error));
      return undefined;
    }
  }

  private keepSpare(record: WorkRecord, path: Buffer, entry: ImageEntry): void {
    try {
      fs.linkSync(path, factPath(record, 'spare', entry));
      this.namesToCome.set(entry.id, entry.node.item.links - 1);
    } catch (error) {
      if (!this.survives(codeOf(error) ?? '')) throw error;
      this.onUnset('hardLink', causeOf(error));
    }
  }
}
