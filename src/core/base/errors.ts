import { type Advice, type Remedy, worded } from './remedy.js';

/** An error that a user can act on. Its message names the cause and the place; `hint` is the next step. */
export class BtrkitError extends Error {
  override name = 'BtrkitError';
  /** Stable: a Unix error name such as ENOENT where one fits, else a name that starts with ERR_. */
  readonly code: string;
  readonly hint: string | undefined;

  constructor(code: string, message: string, advice?: Advice) {
    super(message);
    this.code = code;
    advise(this, advice);
  }
}

/** Kept beside the errors, whose fields are the library's interface. */
const ADVICE = new WeakMap<BtrkitError, Advice>();
export const adviceOf = (error: BtrkitError): Advice => ADVICE.get(error);

/** Replaces the error's next step, and its `hint` by the words for that. */
export function advise(error: BtrkitError, advice: Advice): BtrkitError {
  ADVICE.set(error, advice);
  return Object.assign(error, { hint: worded(advice) || undefined });
}

/** The request makes no sense, whatever the image holds. */
export class UsageError extends BtrkitError {
  constructor(message: string, advice?: Advice) {
    super('ERR_USAGE', message, advice);
  }
}

/** The file system is damaged, or part of it cannot be read. */
export class DamageError extends BtrkitError {
  constructor(message: string, advice?: Advice) {
    super('ERR_DAMAGED', message, advice);
  }
}

/** The file system is sound, but in a state on which no commit may build. */
export class UnwritableError extends BtrkitError {
  constructor(
    code: string,
    readonly reason: string,
    advice?: Advice,
    conjunction: ', since' | ' while' = ', since',
  ) {
    super(code, `cannot write${conjunction} ${reason}`, advice);
  }
}

/** The halves of a mirror were each written alone. It has the names of the devices of each. */
export class DivergedError extends DamageError {
  constructor(
    message: string,
    readonly halves: readonly (readonly string[])[],
  ) {
    super(message, 'Name the devices of one half only, to read it or to restore its files.');
  }
}

const UNIX_MESSAGES = {
  EEXIST: 'file exists',
  EFBIG: 'file too large',
  EINVAL: 'invalid argument',
  EISDIR: 'is a folder',
  ELOOP: 'too many levels of symbolic links',
  EMLINK: 'too many links',
  ENAMETOOLONG: 'file name too long',
  ENODATA: 'no such attribute',
  ENOENT: 'no such file or folder',
  ENOSPC: 'no space left in the file system',
  ENOTDIR: 'not a folder',
  ENOTEMPTY: 'folder not empty',
  EOVERFLOW: 'too many names with the same hash',
  EPERM: 'operation not permitted',
  EROFS: 'read-only',
  EXDEV: 'cannot cross subvolumes',
} as const;

export function unixError(code: keyof typeof UNIX_MESSAGES, subject: string, advice?: Advice): BtrkitError {
  return new BtrkitError(code, `${subject}: ${UNIX_MESSAGES[code]}`, advice);
}

class SystemCallError extends BtrkitError {}

/** Whether the btrfs has no room, and not the disk or file system that it lies on. */
export function isOutOfRoom(error: unknown): error is BtrkitError {
  return error instanceof BtrkitError && error.code === 'ENOSPC' && !(error instanceof SystemCallError);
}

/** Turns a failed system call into an error that names `subject`. Any other error passes through. */
export function systemError(error: unknown, subject: string): unknown {
  if (!(error instanceof Error) || !('syscall' in error) || !('code' in error)) return error;
  const reason = /^\w+: ([^,]+)/.exec(error.message)?.[1] ?? error.message;
  return new SystemCallError(String(error.code), `${subject}: ${reason}`);
}

/** Makes system calls, whose failure names `subject`. */
export function calling<T>(subject: string, calls: () => T): T {
  try {
    return calls();
  } catch (error) {
    throw systemError(error, subject);
  }
}

/** For asking the host what it may not tell, whatever the reason. */
export function ifPossible<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch {
    return undefined;
  }
}

/** V8, Node, zlib and zstd each say it in their own way. */
export function isOutOfMemory(error: unknown): boolean {
  if (!(error instanceof Error) || error instanceof BtrkitError) return false;
  return /allocation (failed|error)|out of memory|(not enough|insufficient) memory|to allocate memory/i.test(
    error.message,
  );
}

/** What the host ran out of, as an error for the user. Any other error passes through. */
export function hostError(error: unknown): unknown {
  if (isOutOfMemory(error))
    return new BtrkitError('ENOMEM', 'out of memory', 'Free some memory, or raise the limit of `ulimit -v`.');
  const code = error instanceof Error && !(error instanceof BtrkitError) && 'code' in error ? error.code : undefined;
  if (code !== 'EMFILE' && code !== 'ENFILE') return error;
  return new BtrkitError(code, 'too many open files', 'Raise the limit of `ulimit -n`.');
}

/** Runs `attempt` and hands back as a value an error that has one of the `codes`, or else any that is no bug. */
export function orError<T>(attempt: () => T, codes?: readonly string[]): T | BtrkitError {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof BtrkitError && (codes?.includes(error.code) ?? true)) return error;
    throw error;
  }
}

/** The same for damage, for callers that go on without what is damaged. */
export function orDamage<T>(attempt: () => T): T | DamageError {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof DamageError) return error;
    throw error;
  }
}

/** Like `orDamage`, for callers that need not know what the damage is. */
export function unlessDamaged<T>(attempt: () => T): T | undefined {
  const result = orDamage(attempt);
  return result instanceof DamageError ? undefined : result;
}

/** For what our own code guarantees. Anything that an image can falsify is a DamageError instead. */
export function invariant(holds: unknown, what: string): asserts holds {
  if (!holds) throw new Error(`invariant broken: ${what}`);
}

export const REPAIR_HINT: Remedy = { remedy: 'repair' };
