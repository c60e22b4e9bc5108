import { getSystemErrorMap } from 'node:util';
import { BtrkitError } from './errors.js';
import { onFirstUse } from './optional-module.js';

type Koffi = typeof import('koffi');

const koffiModule = onFirstUse<Koffi>('koffi', 'this system call');
let library: ReturnType<Koffi['load']> | undefined;

/** Whether the system calls that Node lacks can be made here. */
export function hasLibc(): boolean {
  try {
    return process.platform === 'linux' && koffiModule() !== undefined;
  } catch {
    return false;
  }
}

/** A function of the C library, by its prototype, bound on first use. After it returns -1, ask `libcError`. */
export function libcFunction<Arguments extends unknown[]>(prototype: string): (...values: Arguments) => number {
  let bound: ((...values: Arguments) => number | bigint) | undefined;
  return (...values) => Number((bound ??= (library ??= koffiModule().load(null)).func(prototype))(...values));
}

/** Why the last call failed. The error's code is the name of `errno`. */
export function libcError(subject: string): BtrkitError {
  const errno = koffiModule().errno();
  const [code, reason] = getSystemErrorMap().get(-errno) ?? [`E${errno}`, `system error ${errno}`];
  return new BtrkitError(code, `${subject}: ${reason}`);
}
