// The command line runs from one file, with V8's compiled code beside it: loading its several hundred modules one by
// one takes many times as long as starting Node. scripts/bundle.js makes them. This loader is CommonJS, since
// merely starting Node's loader of ES modules takes a tenth of a small job.
import fs = require('node:fs');
import path = require('node:path');
import url = require('node:url');
import vm = require('node:vm');
import hashWasm = require('hash-wasm/dist/blake2b.umd.min.js');

interface Bundle {
  /** By their paths in dist, those modules that are loaded by a URL: commands, jobs and the two entries. */
  readonly modules: Readonly<Record<string, (() => unknown) | undefined>>;
}

const SOURCE = path.join(__dirname, 'btrkit.cjs');

const DIST = url.pathToFileURL(path.join(__dirname, '../')).href;
/** Imported at the top of some module, but seldom used. */
const SELDOM_USED = new Set([
  'node:child_process',
  'node:perf_hooks',
  'node:readline',
  'node:tty',
  'node:fs/promises',
  'node:worker_threads',
]);

/** Reading a store of compiled code is much of a small job's time, so those jobs have stores with little else. */
const SMALL_STORES = new Map([
  ['ls', 'read'],
  ['cat', 'read'],
  ['stat', 'read'],
  ['put', 'put'],
  ['replay', 'put'],
]);

function storePath(name: string): string {
  return path.join(__dirname, `${name}.cache`);
}

function readStore(): Buffer | undefined {
  try {
    return fs.readFileSync(storePath(SMALL_STORES.get(process.argv[2]) ?? 'all'));
  } catch {
    return undefined;
  }
}

let script: vm.Script;

function runBundle(blake2b: unknown): (path: string) => unknown {
  function requireInBundle(name: string): unknown {
    if (name === './blake2b.js') return { blake2b };
    if (SELDOM_USED.has(name)) return new Proxy({}, { get: (_, member) => Reflect.get(module.require(name), member) });
    return name.startsWith(DIST) ? loadModule(name.slice(DIST.length)) : module.require(name);
  }

  function loadModule(path: string): unknown {
    const load = modules[path];
    if (!load) throw new Error(`${path} is not in the bundle`);
    return load();
  }

  const run = script.runInThisContext() as (...values: unknown[]) => Bundle;
  const { modules } = run(Object.assign(requireInBundle, require), (name: string) => import(name), DIST, __dirname);
  return loadModule;
}

async function load(): Promise<(path: string) => unknown> {
  // Nothing in the bundle can await at its top level, as format/blake2b.ts does. So its work is done here.
  const blake2b = hashWasm.createBLAKE2b(256).catch(() => undefined);
  // Once begun, its compilation goes on in another thread.
  await new Promise(setImmediate);
  // V8 ignores a store that another version of it made.
  script = new vm.Script(fs.readFileSync(SOURCE, 'latin1'), { filename: SOURCE, cachedData: readStore() });
  return runBundle(await blake2b);
}

const loaderReady = load();

export = {
  async main(): Promise<void> {
    const { main } = (await loaderReady)('cli/main.js') as typeof import('../cli/main.js');
    await main();
  },

  async startWorker(): Promise<void> {
    (await loaderReady)('core/base/worker-main.js');
  },

  /** With all that has been compiled so far. */
  saveStore(name: string): void {
    fs.writeFileSync(storePath(name), script.createCachedData());
  },
};
