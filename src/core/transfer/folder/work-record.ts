// A hidden folder in the target, which is there for as long as a restore is unfinished. It tells the next run what in the
// target is its own. Each fact is a name in it, so that a kill leaves none half written.
import * as fs from 'node:fs';
import { threadId } from 'node:worker_threads';
import { byteString } from '../../base/byte-string.js';
import { BtrkitError } from '../../base/errors.js';
import { FILE_KINDS } from '../../format/inode-items.js';
import { type OpenFolder, openFolder, pathIn } from '../../host/local-folder.js';
import type { ImageEntry } from '../image/image-source.js';

/** Plain data. */
export interface WorkRecord extends OpenFolder {
  readonly name: string;
  /** Starts every name that the work needs for itself. */
  readonly prefix: string;
  /** The target was empty at first, so all in it is ours. */
  readonly ownsTarget: boolean;
  /** If an earlier run was cut short: when it began, by the target's clock. */
  readonly resumedSince?: bigint;
}

/** `made`: a folder, in one that was there. `damaged`: a file with gaps. `spare`: one more name for a file. */
export type Fact = 'made' | 'damaged' | 'spare';

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW, S_IFMT } = fs.constants;
/** FAT's. */
const COARSEST_TIME_MILLISECONDS = 2000;

function prefixOf(job: string): string {
  return `.btrkit-${job}.`;
}

/** The name of the record in a target that was empty. */
export function ownRecordName(job: string): string {
  return `${prefixOf(job)}unfinished`;
}

/** Takes up the record of an earlier run, or makes one. */
export function openRecord(top: OpenFolder, job: string): WorkRecord {
  const prefix = prefixOf(job);
  const names = fs.readdirSync(pathIn(top, ''), 'latin1');
  const merging = `${prefix}merging-since-`;
  const earlier = names.find((name) => name === ownRecordName(job) || /^\d+$/.test(name.split(merging)[1] ?? ''));
  const ownsTarget = names.length === 0 || earlier === ownRecordName(job);
  const name = earlier ?? (ownsTarget ? ownRecordName(job) : merging + timeIn(top, prefix));
  const path = pathIn(top, name);
  if (!earlier) fs.mkdirSync(path, 0o700);
  const folder = openFolder(fs.openSync(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW), byteString(path));
  if (earlier && ![process.geteuid?.(), fs.fstatSync(top.fd).uid].includes(fs.fstatSync(folder.fd).uid))
    throw new BtrkitError('EPERM', `the target holds ${name}, the unfinished restore of another user`, 'Remove it.');
  const record = { ...folder, name, prefix, ownsTarget };
  removeSpares(record);
  return earlier ? { ...record, resumedSince: BigInt(name.split(merging)[1] ?? 0) } : record;
}

/** Now, in nanoseconds, by the clock of the folder's file system. */
function timeIn(folder: OpenFolder, prefix: string): bigint {
  const path = pathIn(folder, partName({ prefix }));
  touch(path);
  const { ctimeNs } = fs.lstatSync(path, { bigint: true });
  fs.unlinkSync(path);
  return ctimeNs;
}

function touch(path: Buffer): void {
  if (!fs.lstatSync(path, { throwIfNoEntry: false })) fs.closeSync(fs.openSync(path, 'wx', 0o600));
}

function removeNames(folder: OpenFolder, start: string): void {
  for (const name of fs.readdirSync(pathIn(folder, ''), 'latin1'))
    if (name.startsWith(start)) fs.unlinkSync(pathIn(folder, name));
}

export function factPath(record: WorkRecord, fact: Fact, { id }: ImageEntry): Buffer {
  return pathIn(record, `${fact}-${id}`);
}

export function noteFact(record: WorkRecord, fact: Fact, entry: ImageEntry): void {
  touch(factPath(record, fact, entry));
}

export function hasFact(record: WorkRecord, fact: Fact, entry: ImageEntry): boolean {
  return record.resumedSince !== undefined && fs.existsSync(factPath(record, fact, entry));
}

/** Whether an earlier run made this file of that entry, and nobody has changed it since. */
export function isEarlierWork(
  { resumedSince }: WorkRecord,
  stats: fs.BigIntStats,
  { kind, size, mtime }: ImageEntry,
): boolean {
  return (
    resumedSince !== undefined &&
    stats.ctimeNs >= resumedSince &&
    (Number(stats.mode) & S_IFMT) === FILE_KINDS[kind].mode &&
    (kind !== 'file' || Number(stats.size) === size) &&
    Math.abs(Number(stats.mtimeMs) - Number(mtime.sec) * 1000) <= COARSEST_TIME_MILLISECONDS
  );
}

/** The name under which this thread makes a file, until that is whole. */
export function partName({ prefix }: Pick<WorkRecord, 'prefix'>): string {
  return `${prefix}part-${process.pid}-${threadId}`;
}

/** Those that an earlier run left in a folder. */
export function removeParts(record: WorkRecord, folder: OpenFolder): void {
  removeNames(folder, `${record.prefix}part-`);
}

export function removeSpares(record: WorkRecord): void {
  removeNames(record, 'spare-');
}

export function removeRecord(record: WorkRecord, top: OpenFolder): void {
  removeNames(record, '');
  fs.rmdirSync(pathIn(top, record.name));
}
