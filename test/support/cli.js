import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const BTRKIT = fileURLToPath(new URL('../../bin/run.js', import.meta.url));

/** Runs btrkit as a user would. Gives `status`, `stdout` and `stderr`; the options are those of `spawnSync`. */
export function btrkit(args, options = {}) {
  return spawnSync(process.execPath, [BTRKIT, ...args], {
    encoding: 'utf8',
    maxBuffer: 1 << 30,
    timeout: 120_000,
    ...options,
  });
}

/** The arguments that name all devices of a file system. */
export function named([first, ...others]) {
  return [first, ...others.flatMap((image) => ['--device', image])];
}
