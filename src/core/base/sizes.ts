import { UsageError } from './errors.js';

const UNITS = 'KMGTPE';

/** Reads sizes such as 4096, 16k, 1.5G and 64MiB. Every suffix is a power of 1024. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?)(?:([KMGTPE])i?)?B?$/i.exec(text.trim());
  const power = match?.[2] ? UNITS.indexOf(match[2].toUpperCase()) + 1 : 0;
  const size = match ? Math.floor(Number(match[1]) * 1024 ** power) : NaN;
  if (!Number.isSafeInteger(size)) {
    throw new UsageError(`"${text}" is not a size`, 'Give bytes, or a number with K, M, G or T, below 8 PiB.');
  }
  return size;
}

export function formatSize(bytes: number): string {
  let power = 0;
  while (power < UNITS.length && Math.abs(bytes) >= 1024 ** (power + 1)) power++;
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(2)} ${UNITS[power - 1]}iB`;
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}
