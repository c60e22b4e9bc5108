// Runs fixtures/verbs/script.txt, whose right result Linux and the Unix tools gave.
import assert from 'node:assert/strict';
import { chmodSync, linkSync, lutimesSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Config } from '@oclif/core';
import { mkfs, open } from '../../dist/index.js';
import { listImages } from '../support/core.js';
import { FIXTURES } from '../support/images.js';
import { seededRandom } from '../support/random.js';

export const SCRIPT = join(FIXTURES, 'verbs/script.txt');
export const EXPECTED = join(FIXTURES, 'verbs/expected.jsonl');
/** The script gives times before this one. Later ones come from the clock. */
const LAST_GIVEN_TIME = 1_500_000_000n * 10n ** 9n;

/** The local files that the script names, in `folder`/source. */
export function makeSource(folder) {
  const source = join(folder, 'source');
  const random = seededRandom(1);
  mkdirSync(join(source, 'tree/sub'), { recursive: true });
  const files = {
    small: 'a small file\n'.repeat(20),
    text: Array.from({ length: 50_000 }, (_, line) => `${line}\n`).join(''),
    noise: Buffer.from(Array.from({ length: 150_001 }, () => random(256))),
    'tree/program': '#!/bin/sh\n',
    'tree/sub/empty': '',
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(source, name), content);
  for (const name of Object.keys(files)) chmodSync(join(source, name), name === 'tree/program' ? 0o777 : 0o644);
  for (const name of ['tree', 'tree/sub']) chmodSync(join(source, name), 0o775);
  linkSync(join(source, 'tree/program'), join(source, 'tree/sub/hard'));
  symlinkSync('../program', join(source, 'tree/sub/soft'));
  for (const name of ['program', 'sub/empty', 'sub/soft']) lutimesSync(join(source, 'tree', name), 1000, 2000);
}

/** Leaves out what differs from run to run, and adds the letters of lsattr(1). */
export function comparable(listing, flagsOf) {
  return listing.map(({ mtime_ns: time, ...entry }) => {
    const flags = entry.type === 'file' || entry.type === 'dir' ? [...flagsOf(entry.path)].sort().join('') : '';
    return { ...entry, ...(time && BigInt(time) < LAST_GIVEN_TIME && { mtime_ns: time }), ...(flags && { flags }) };
  });
}

/** Returns the image and its comparable listing. It changes the working folder meanwhile. */
export async function runScript(folder, options = {}) {
  const image = join(folder, 'verbs.img');
  const config = await Config.load(fileURLToPath(new URL('../..', import.meta.url)));
  const batch = (lines) => {
    writeFileSync(join(folder, 'part'), lines.join('\n'));
    return config.runCommand('batch', [image, join(folder, 'part')]);
  };
  mkfs(image, { size: 128 << 20, force: true, ...options });
  const former = process.cwd();
  process.chdir(join(folder, 'source'));
  try {
    const pending = [];
    for (const line of readFileSync(SCRIPT, 'utf8').split('\n')) {
      const [, code] = /^\w.*# fails: (\w+)$/.exec(line) ?? [];
      if (!code && /^\w/.test(line)) pending.push(line);
      if (code && pending.length > 0) await batch(pending.splice(0));
      if (code) await assert.rejects(batch([line]), { code }, line);
    }
    await batch(pending);
  } finally {
    process.chdir(former);
  }
  const opened = open(image);
  const listing = comparable(listImages([image]), (path) => opened.lstat(path).flags);
  opened.close();
  return { image, listing };
}
