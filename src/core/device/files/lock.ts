// The kernel holds the lock for the open file, so it ends with the process, however that ends.
import { hasLibc, libcError, libcFunction } from '../../host/libc.js';
import { onFirstUse } from '../../base/optional-module.js';

const LOCK_OPERATION = { shared: 1, exclusive: 2 } as const;
const LOCK_NONBLOCKING = 4;

const F_OFD_SETLK = 37;
/** A `struct flock` for writing, over the whole file: all is zero but the type. */
const WHOLE_FILE = Int16Array.from({ length: 16 }, (_, index) => (index === 0 ? 1 : 0));

const fcntl = libcFunction<[fd: number, command: number, type: 'void *', lock: Int16Array]>(
  'int fcntl(int fd, int command, ...)',
);
const flock = libcFunction<[fd: number, operation: number]>('int flock(int fd, int operation)');
const childProcess = onFirstUse<typeof import('node:child_process')>('node:child_process', 'locking');

export type LockResult = 'taken' | 'busy' | 'unavailable';

/** Takes a flock(2) on an open file, without waiting. */
export function tryLock(fd: number, kind: keyof typeof LOCK_OPERATION): LockResult {
  if (hasLibc()) {
    if (flock(fd, LOCK_OPERATION[kind] | LOCK_NONBLOCKING) === 0) return 'taken';
    return libcError('flock').code === 'EAGAIN' ? 'busy' : 'unavailable';
  }
  // The child shares our open file, so its lock stays when it has ended.
  const { status, stderr } = childProcess().spawnSync('flock', ['-n', kind === 'shared' ? '-s' : '-x', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', fd],
  });
  if (status === 0) return 'taken';
  return status === 1 && stderr.length === 0 ? 'busy' : 'unavailable';
}

/** QEMU marks the disks of a running machine with fcntl(2) locks on single bytes, which flock(2) does not see. */
export function tryLockBytes(fd: number): LockResult {
  if (!hasLibc()) return 'unavailable';
  if (fcntl(fd, F_OFD_SETLK, 'void *', WHOLE_FILE) === 0) return 'taken';
  return libcError('fcntl').code === 'EAGAIN' ? 'busy' : 'unavailable';
}
