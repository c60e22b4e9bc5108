import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemError } from '../../base/errors.js';
import type { Scratch } from '../../base/sorted-table.js';
import { FileDevice } from './file-device.js';

/** A file in TMPDIR that has no name, so that nothing is left however the process ends. */
export function openScratchFile(): Scratch {
  let folder: string | undefined;
  try {
    folder = mkdtempSync(join(tmpdir(), 'btrkit-'));
    const path = join(folder, 'sorted-runs');
    closeSync(openSync(path, 'wx', 0o600));
    return FileDevice.open(path, { writable: true });
  } catch (error) {
    throw systemError(error, `a temporary file in ${tmpdir()}`);
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
