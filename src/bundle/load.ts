// The command line runs from one file, with V8's compiled code beside it: loading its several hundred modules one by
// one takes many times as long as starting Node. scripts/bundle.js makes both files.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import * as blake2b from '../core/format/blake2b.js';

interface Bundle {
  /** By their paths in dist, those modules that are loaded by a URL: commands, jobs and the two entries. */
  readonly modules: Readonly<Record<string, (() => unknown) | undefined>>;
}

const SOURCE = new URL('btrkit.cjs', import.meta.url);
const CACHE = new URL('btrkit.cache', import.meta.url);
const DIST = new URL('..', import.meta.url).href;

function readCache(): Buffer | undefined {
  try {
    return readFileSync(CACHE);
  } catch {
    return undefined;
  }
}

// V8 ignores a cache that another version of it made.
const script = new Script(readFileSync(SOURCE, 'latin1'), { filename: fileURLToPath(SOURCE), cachedData: readCache() });
const requirePackage = createRequire(import.meta.url);

function require(name: string): unknown {
  // It awaits at its top level, which nothing in the bundle can.
  if (name === './blake2b.js') return blake2b;
  return name.startsWith(DIST) ? loadModule(name.slice(DIST.length)) : requirePackage(name);
}

const run = script.runInThisContext() as (...values: unknown[]) => Bundle;
const { modules } = run(
  Object.assign(require, requirePackage),
  (name: string) => import(name),
  DIST,
  fileURLToPath(new URL('.', import.meta.url)),
);

export function loadModule(path: string): unknown {
  const load = modules[path];
  if (!load) throw new Error(`${path} is not in the bundle`);
  return load();
}

/** With all that has been compiled so far. */
export function saveCache(): void {
  writeFileSync(CACHE, script.createCachedData());
}
