// Linux as the judge. btrfs is mounted only here, inside QEMU: a bad image can bring down the kernel that mounts it.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchFolder } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';

export const TOOLS = fileURLToPath(new URL('tools', import.meta.url));

/**
 * Runs a bash script under a disposable Linux, with `folder` as its working folder, and returns its output.
 * `drives` are options of tools/guest, and `kernel` is its GUEST_KERNEL. It must succeed.
 */
export function runInGuest(script, folder, drives = [], kernel = undefined) {
  const path = join(folder, 'guest-script');
  writeFileSync(path, `set -euo pipefail\n${script}\n`);
  const env = { ...process.env, GUEST_TIMEOUT: '1800', ...(kernel && { GUEST_KERNEL: kernel }) };
  const { status, stdout, stderr } = spawnSync(join(TOOLS, 'guest'), [...drives, path], {
    cwd: folder,
    env,
    encoding: 'utf8',
    maxBuffer: 1 << 30,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  assert.equal(status, 0, stdout + stderr);
  return stdout;
}

/** The listing of a folder of this machine. */
export function listFolder(folder) {
  const lines = execFileSync(join(TOOLS, 'list'), [folder], { encoding: 'utf8', maxBuffer: 1 << 30 });
  return parseJsonLines(lines);
}

/** Collects images, so that one boot judges them all. tools/judge says what is asked of each. */
export class Jury {
  names = [];
  /** For each case with `exercises`, the images as Linux leaves them. */
  exercised = [];

  constructor(t, { kernel } = {}) {
    this.kernel = kernel;
    this.folder = scratchFolder(t);
  }

  /** Takes a copy of the images. With `replays`, they have a log, and `expected` is what Linux shows after its replay. */
  add(name, images, expected, { replays = false, exercises = false } = {}) {
    const folder = join(this.folder, String(this.names.push(name) - 1));
    mkdirSync(folder);
    if (exercises) this.exercised.push(images.map((image) => join(folder, basename(image))));
    // The guest takes seconds to decompress the zeros of an image, and none to seek past them.
    const files = images.flatMap((image) => [image, `${image}.zones`]).filter((path) => existsSync(path));
    const names = files.flatMap((path) => ['-C', resolve(dirname(path)), basename(path)]);
    execFileSync('tar', ['-cSf', join(folder, 'images.tar'), ...names]);
    writeFileSync(join(folder, 'expected.jsonl'), expected.map((entry) => `${JSON.stringify(entry)}\n`).join(''));
    writeFileSync(
      join(folder, 'options.json'),
      JSON.stringify({ replays, exercises, images: images.map((image) => basename(image)) }),
    );
  }

  assertAllPass() {
    assert.ok(this.names.length > 0);
    runInGuest(`/usr/bin/python3 -B ${TOOLS}/judge`, this.folder, [], this.kernel);
    const verdicts = this.names.map((name, index) => [
      name,
      readFileSync(join(this.folder, String(index), 'verdict'), 'utf8'),
    ]);
    assert.deepEqual(
      verdicts.filter(([, verdict]) => verdict !== ''),
      [],
    );
  }
}
