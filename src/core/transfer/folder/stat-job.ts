// Finds out all about local files but their data, many at a time and on any thread.
import { readlinkSync } from 'node:fs';
import { type ByteString, joinPath, toBuffer } from '../../base/byte-string.js';
import { MIB } from '../../base/numbers.js';
import type { Job } from '../../base/workers/worker-pool.js';
import { kindOfMode, packDevice } from '../../format/inode-items.js';
import { fileIdOf, FileStatus, readStatus } from '../../host/file-status.js';
import { hasLibc } from '../../host/libc.js';
import { atPath, findDataRanges, NO_XATTRS, readXattrs } from '../../host/local-file.js';
import type { Entry, TreeEntry } from '../entry.js';

/** Names in folders, each with its path and its place among the folders. */
export type StatTask = { readonly folder: ByteString; readonly index: number; readonly names: readonly ByteString[] }[];

type Extras = Pick<Entry, 'xattrs' | 'linkTarget' | 'dataRanges'>;

/** Objects cross threads slowly, so only what few files have is one. */
export interface StatResult {
  readonly statuses: Uint8Array<ArrayBuffer>;
  readonly extras: Map<number, Extras>;
}

const BLOCK_UNIT = 512;
const NO_EXTRAS: Extras = { xattrs: NO_XATTRS };

/** The top may be a file, whose path must not end in a slash. */
export function localPath(top: ByteString, path: ByteString): ByteString {
  return path === '' ? top : joinPath(top, path);
}

function extrasOf(path: ByteString, shown: ByteString, status: Buffer, canUseLibc: boolean): Extras {
  const { mode, size: sizeOf, blocks } = FileStatus.get;
  const [kind, size, allocated] = [kindOfMode(mode(status, 0)), sizeOf(status, 0), blocks(status, 0) * BLOCK_UNIT];
  const xattrs = canUseLibc ? readXattrs(path, shown) : NO_XATTRS;
  if (kind === 'symlink') return { xattrs, linkTarget: readlinkSync(toBuffer(path), 'latin1') as ByteString };
  // Blocks for attributes, or past the end, can make up for those that holes lack.
  const mayHaveHoles = size >= MIB || allocated < size || (size > 0 && xattrs.length > 0);
  const dataRanges = canUseLibc && mayHaveHoles && kind === 'file' ? findDataRanges(path, size, allocated) : undefined;
  return xattrs.length > 0 || dataRanges ? { xattrs, dataRanges } : NO_EXTRAS;
}

/** Its setup is the top of the source. */
export const job: Job<ByteString, StatTask, StatResult> = {
  moduleUrl: new URL('./stat-job.js', import.meta.url).href,
  transfers: ({ statuses }) => [statuses.buffer],
  start(top) {
    const canUseLibc = hasLibc();
    return (task) => {
      const statuses = new Uint8Array(task.reduce((sum, { names }) => sum + names.length, 0) * FileStatus.size);
      const extras = new Map<number, Extras>();
      let index = 0;
      for (const { folder, names } of task) {
        const prefix = folder === '' && names[0] === '' ? top : joinPath(localPath(top, folder), '' as ByteString);
        for (const name of names) {
          const shown = (prefix + name) as ByteString;
          atPath(shown, (path) => {
            const status = readStatus(path);
            status.copy(statuses, index * FileStatus.size, 0, FileStatus.size);
            const found = extrasOf(path, shown, status, canUseLibc);
            if (found !== NO_EXTRAS) extras.set(index, found);
          });
          index++;
        }
      }
      return { statuses, extras };
    };
  },
};

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The entries for the names of one task, without the excluded files. */
export function* entriesOf(
  top: ByteString,
  task: StatTask,
  result: StatResult,
  excluded: FileStatus[],
): Generator<TreeEntry> {
  const statuses = asBuffer(result.statuses);
  let index = 0;
  for (const parent of task) {
    for (const name of parent.names) {
      const { xattrs: cloned, linkTarget, dataRanges } = result.extras.get(index) ?? NO_EXTRAS;
      const status = FileStatus.read(statuses, index++ * FileStatus.size);
      if (excluded.some((other) => other.inode === status.inode && fileIdOf(other) === fileIdOf(status))) continue;
      const { mode, uid, gid, atime, mtime, ctime } = status;
      const [path, kind] = [joinPath(parent.folder, name), kindOfMode(mode)];
      yield {
        path,
        folder: parent.index,
        name,
        mode,
        uid,
        gid,
        size: kind === 'file' ? status.size : 0,
        device: packDevice(status.major, status.minor),
        atime,
        mtime,
        ctime,
        xattrs: cloned.length === 0 ? NO_XATTRS : cloned.map((xattr) => ({ ...xattr, value: asBuffer(xattr.value) })),
        linkTarget,
        linkId: status.links > 1 && kind !== 'dir' ? fileIdOf(status) : undefined,
        dataRanges,
        from: localPath(top, path),
      };
    }
  }
}
