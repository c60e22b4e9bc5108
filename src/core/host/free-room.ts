import { statfsSync, statSync } from 'node:fs';

const BLOCK_UNIT = 512;

/** How much these files could hold together if they were written anew. Infinite where that cannot be told. */
export function roomFor(paths: readonly string[]): number {
  const free = new Map<number, number>();
  let taken = 0;
  try {
    for (const path of paths) {
      const [file, { blocks, bsize, bfree, bavail }] = [statSync(path), statfsSync(path)];
      if (!file.isFile() || blocks === 0) return Infinity;
      free.set(file.dev, bsize * (process.geteuid?.() === 0 ? bfree : bavail));
      taken += file.blocks * BLOCK_UNIT;
    }
  } catch {
    return Infinity;
  }
  return [...free.values()].reduce((sum, bytes) => sum + bytes, taken);
}
