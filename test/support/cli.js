import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runInResident } from './resident.js';

// Node would read the certificates at each of a thousand starts, and btrkit needs none.
delete process.env.NODE_EXTRA_CA_CERTS;

export const BTRKIT = fileURLToPath(new URL('../../bin/run.js', import.meta.url));

const DEFAULTS = { encoding: 'utf8', maxBuffer: 1 << 30, timeout: 120_000 };

/** Runs btrkit in a process of its own. Gives `status`, `stdout` and `stderr`; the options are those of `spawnSync`. */
export function spawnBtrkit(args, options) {
  return spawnSync(process.execPath, [BTRKIT, ...args], { ...DEFAULTS, ...options });
}

/** The same, but in a process that earlier commands have used, unless the options or BTRKIT_SPAWN need a new one. */
export function btrkit(args, options = {}) {
  const needsProcess = Object.keys(options).some((name) => name !== 'cwd' && !(name in DEFAULTS));
  if (needsProcess || process.env.BTRKIT_SPAWN) return spawnBtrkit(args, options);
  return runInResident(args, { ...DEFAULTS, ...options });
}

/** The arguments that name all devices of a file system. */
export function named([first, ...others]) {
  return [first, ...others.flatMap((image) => ['--device', image])];
}

/** Gives the standard output. */
export function succeeds(args, options) {
  const { status, stdout, stderr } = btrkit(args, options);
  assert.equal(status, 0, stderr);
  return stdout;
}

/** The variables under which btrkit finds no `koffi`, or with `addons` no zstd addon either. */
export function envWithout(what) {
  const preload = fileURLToPath(new URL(`without-${what}.cjs`, import.meta.url));
  return { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(preload)}` };
}

/** As `btrkit`, under a limit such as `-n 40`. */
export function btrkitUnder(limit, args, options = {}) {
  const script = `ulimit ${limit} && exec "$@"`;
  return spawnSync('sh', ['-c', script, 'sh', process.execPath, BTRKIT, ...args], { encoding: 'utf8', ...options });
}

/** The variables under which each thread of btrkit first runs `code`, which is saved in `folder`. */
export function envWithPreload(folder, code) {
  const path = join(folder, 'preload.cjs');
  writeFileSync(path, code);
  return { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(path)}` };
}
