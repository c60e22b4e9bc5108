// How much of what `ulimit` allows this process has left. Without /proc, it is taken to have no limits.
// eslint-disable-next-line no-restricted-imports -- it reads no file of the user's
import { readdirSync, readFileSync } from 'node:fs';
import { KIB } from '../numbers.js';

function figureIn(file: string, label: string): number {
  return Number(new RegExp(`^${label}\\s+(\\d+)`, 'm').exec(readFileSync(`/proc/self/${file}`, 'latin1'))?.[1]);
}

function spare(limitLabel: string, used: () => number): number {
  try {
    const limit = figureIn('limits', limitLabel);
    return Number.isNaN(limit) ? Infinity : limit - used();
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EMFILE' ? 0 : Infinity;
  }
}

export function spareDescriptors(): number {
  return spare('Max open files', () => readdirSync('/proc/self/fd').length);
}

/** In bytes. */
export function spareAddressSpace(): number {
  return spare('Max address space', () => figureIn('status', 'VmSize:') * KIB);
}
