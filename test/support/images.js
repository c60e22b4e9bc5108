// Scratch folders, and the fixtures as raw images.
import {
  closeSync,
  copyFileSync,
  ftruncateSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import zstd from 'zstd-napi/binding.js';
import { loadListing } from './listing.js';
// Tests that call the core itself then see its errors as a user does.
import '../../dist/remedies.js';

export const FIXTURES = fileURLToPath(new URL('../../fixtures', import.meta.url));

const ZEROS = Buffer.alloc(128 << 10);

/** A new folder, which is removed when the test `t` ends. */
export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'btrkit-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

function unpackSparse(packed, target) {
  const fd = openSync(target, 'w');
  const context = new zstd.DCtx();
  const buffer = Buffer.alloc(ZEROS.length);
  let size = 0;
  for (
    let input = readFileSync(packed), produced = 0;
    input.length > 0 || produced === buffer.length;
    size += produced
  ) {
    let consumed;
    [, produced, consumed] = context.decompressStream(buffer, input);
    input = input.subarray(consumed);
    if (buffer.compare(ZEROS, 0, produced, 0, produced) !== 0) writeSync(fd, buffer, 0, produced, size);
  }
  ftruncateSync(fd, size);
  closeSync(fd);
}

/** Writes the devices of a fixture, such as `crash/append-after-link`, into `folder`. Returns their paths in order. */
export function unpackFixture(name, folder) {
  const source = resolve(FIXTURES, name);
  const images = [];
  for (const file of readdirSync(source).sort()) {
    if (file.endsWith('.zones')) copyFileSync(join(source, file), join(folder, file));
    if (!file.endsWith('.img.zst')) continue;
    images.push(join(folder, file.slice(0, -'.zst'.length)));
    unpackSparse(join(source, file), images.at(-1));
  }
  return images;
}

/** What Linux shows of a fixture: `expected`, or without the log `committed`. */
export function fixtureListing(name, which = 'expected') {
  return loadListing(resolve(FIXTURES, name, `${which}.jsonl`));
}

export function fixtureNames(kind) {
  return readdirSync(join(FIXTURES, kind)).map((name) => `${kind}/${name}`);
}
