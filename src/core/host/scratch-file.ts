import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { calling, invariant } from '../base/errors.js';
import type { Scratch } from '../base/sorted-table.js';

type Call = (fd: number, bytes: Uint8Array, at: number, length: number, position: number) => number;

function openNameless(): number {
  const folder = mkdtempSync(join(tmpdir(), 'btrkit-'));
  try {
    return openSync(join(folder, 'scratch'), 'wx+', 0o600);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** A file in TMPDIR that has no name, so that nothing is left however the process ends. */
export function openScratchFile(): Scratch {
  const subject = `a temporary file in ${tmpdir()} (TMPDIR names another folder)`;
  const open = [calling(subject, openNameless)];
  const whole = (call: Call) => (bytes: Uint8Array, position: number) => {
    for (let done = 0, count; done < bytes.length; done += count) {
      count = calling(subject, () => call(open[0], bytes, done, bytes.length - done, position + done));
      invariant(count > 0, 'a file without a name keeps its size');
    }
  };
  return { read: whole(readSync), write: whole(writeSync), close: () => open.splice(0).forEach((fd) => closeSync(fd)) };
}
