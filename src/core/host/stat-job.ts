// Finds out all about local files but their data, many at a time and on any thread.
import { type BigIntStats, lstatSync, readlinkSync } from 'node:fs';
import { type ByteString, joinPath } from '../base/byte-string.js';
import { hasLibc } from '../base/libc.js';
import { MIB } from '../base/numbers.js';
import { struct, time, u32, u64, u8 } from '../format/struct.js';
import type { Job } from '../base/worker-pool.js';
import { packDevice } from '../format/inode-items.js';
import { atPath, findDataRanges, readXattrs, timeOfNanoseconds } from './local-file.js';
import type { SourceEntry } from './source.js';

export interface StatSetup {
  readonly top: ByteString;
  /** Values of `fileIdOf`. */
  readonly excluded: readonly string[];
}

export type StatTask = { readonly folder: ByteString; readonly names: readonly ByteString[] }[];

export interface FolderEntry extends SourceEntry {
  /** The two parts of its path. */
  readonly folder: ByteString;
  readonly name: ByteString;
}

type Extras = Partial<Pick<SourceEntry, 'xattrs' | 'linkTarget' | 'linkId' | 'dataRanges'>>;

/** Objects cross threads slowly, so only what few files have is one. */
export interface StatResult {
  readonly records: Uint8Array;
  readonly extras: Map<number, Extras>;
}

const StatRecord = struct('file status', {
  isExcluded: u8,
  mode: u32,
  uid: u32,
  gid: u32,
  size: u64,
  device: u64,
  atime: time,
  mtime: time,
  ctime: time,
});
const BLOCK_UNIT = 512;
const NO_EXTRAS: Extras = {};

export function fileIdOf({ dev, ino }: BigIntStats): string {
  return `${dev}:${ino}`;
}

/** The top may be a file, whose path must not end in a slash. */
export function localPath(top: ByteString, path: ByteString): ByteString {
  return path === '' ? top : joinPath(top, path);
}

function deviceOf({ rdev }: BigIntStats): number {
  if (rdev === 0n) return 0;
  return packDevice(Number((rdev >> 8n) & 0xfffn), Number((rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n)));
}

function extrasOf(path: Buffer, shown: ByteString, stats: BigIntStats, canUseLibc: boolean): Extras | undefined {
  const size = Number(stats.size);
  const xattrs = canUseLibc ? readXattrs(path, shown) : [];
  const linkId = stats.nlink > 1n && !stats.isDirectory() ? fileIdOf(stats) : undefined;
  const linkTarget = stats.isSymbolicLink() ? (readlinkSync(path, 'latin1') as ByteString) : undefined;
  // Blocks for attributes, or past the end, can make up for those that holes lack.
  const mayHaveHoles = size >= MIB || Number(stats.blocks) * BLOCK_UNIT < size || (size > 0 && xattrs.length > 0);
  const dataRanges = canUseLibc && mayHaveHoles && stats.isFile() ? findDataRanges(path, size) : undefined;
  return xattrs.length > 0 || linkId || linkTarget || dataRanges
    ? { xattrs, linkId, linkTarget, dataRanges }
    : undefined;
}

export const job: Job<StatSetup, StatTask, StatResult> = {
  moduleUrl: import.meta.url,
  start({ top, excluded }) {
    const canUseLibc = hasLibc();
    const excludedInodes = excluded.map((id) => BigInt(id.split(':')[1]));
    return (task) => {
      const paths = task.flatMap(({ folder, names }) => names.map((name) => joinPath(folder, name)));
      const records = Buffer.alloc(paths.length * StatRecord.size);
      const extras = new Map<number, Extras>();
      paths.forEach((path, index) => {
        const shown = localPath(top, path);
        atPath(shown, (reachable) => {
          const stats = lstatSync(reachable, { bigint: true });
          const isExcluded = excludedInodes.includes(stats.ino) && excluded.includes(fileIdOf(stats));
          StatRecord.write(records, index * StatRecord.size, {
            isExcluded: Number(isExcluded),
            mode: Number(stats.mode),
            uid: Number(stats.uid),
            gid: Number(stats.gid),
            size: stats.size > 0n && stats.isFile() ? Number(stats.size) : 0,
            device: deviceOf(stats),
            atime: timeOfNanoseconds(stats.atimeNs),
            mtime: timeOfNanoseconds(stats.mtimeNs),
            ctime: timeOfNanoseconds(stats.ctimeNs),
          });
          const found = extrasOf(reachable, shown, stats, canUseLibc);
          if (found) extras.set(index, found);
        });
      });
      return { records, extras };
    };
  },
};

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The entries for the names of one task, without the excluded ones. */
export function entriesOf(task: StatTask, result: StatResult): FolderEntry[] {
  const records = asBuffer(result.records);
  const entries: FolderEntry[] = [];
  let index = 0;
  for (const { folder, names } of task) {
    for (const name of names) {
      const { xattrs: cloned, linkTarget, linkId, dataRanges } = result.extras.get(index) ?? NO_EXTRAS;
      const record = StatRecord.read(records, index++ * StatRecord.size);
      if (record.isExcluded) continue;
      const { mode, uid, gid, size, device, atime, mtime, ctime } = record;
      const xattrs = cloned?.map((xattr) => ({ name: xattr.name, value: asBuffer(xattr.value) })) ?? [];
      const path = joinPath(folder, name);
      entries.push({
        path,
        folder,
        name,
        mode,
        uid,
        gid,
        size,
        device,
        atime,
        mtime,
        ctime,
        xattrs,
        linkTarget,
        linkId,
        dataRanges,
      });
    }
  }
  return entries;
}
