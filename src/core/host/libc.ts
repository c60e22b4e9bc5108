import { getSystemErrorMap } from 'node:util';
import { BtrkitError, ifPossible } from '../base/errors.js';
import { onFirstUse } from '../base/optional-module.js';

type Koffi = typeof import('koffi');

const koffiModule = onFirstUse<Koffi>('koffi', 'this system call');
let library: ReturnType<Koffi['load']> | undefined;

/** Of a C long, and of a pointer. */
export const WORD_SIZE = ['arm', 'ia32', 'mips', 'mipsel', 'ppc', 's390'].includes(process.arch) ? 4 : 8;
/** Ends the name of a function that takes offsets, so that they have 64 bits on every system. */
export const WIDE_OFFSETS = WORD_SIZE === 4 ? '64' : '';

/** Whether the system calls that Node lacks can be made here. */
export function hasLibc(): boolean {
  return process.platform === 'linux' && ifPossible(koffiModule) !== undefined;
}

function bind(prototype: string): (...values: unknown[]) => number | bigint {
  library ??= koffiModule().load(null);
  try {
    return library.func(prototype);
  } catch {
    throw new BtrkitError('ENOSYS', `the C library lacks ${/\w+(?=\()/.exec(prototype)?.[0]}`);
  }
}

/** A function of the C library, by its prototype, bound on first use. After it returns -1, ask `libcError`. */
export function libcFunction<Arguments extends unknown[]>(prototype: string): (...values: Arguments) => number {
  let bound: ((...values: Arguments) => number | bigint) | undefined;
  return (...values) => Number((bound ??= bind(prototype))(...values));
}

/** Why the last call failed. The error's code is the name of `errno`. */
export function libcError(subject: string): BtrkitError {
  const errno = koffiModule().errno();
  const [code, reason] = getSystemErrorMap().get(-errno) ?? [`E${errno}`, `system error ${errno}`];
  return new BtrkitError(code, `${subject}: ${reason}`);
}
