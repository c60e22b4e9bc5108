// Runs the most used commands once, so that V8's cache of the bundle holds their compiled code.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { saveCache } from '../dist/bundle/load.js';
import { main } from '../dist/bundle/main.js';

const folder = mkdtempSync(join(tmpdir(), 'btrkit-build-'));
const image = join(folder, 'image');
const here = fileURLToPath(new URL('.', import.meta.url));

for (const words of [
  ['mkfs', '-b', '64M', '--rootdir', here, image],
  ['put', image, join(here, '..', 'eslint.config.js'), '/file'],
  ['ls', '-l', image],
  ['cat', image, '/file'],
  ['check', '--check-data-csum', image],
]) {
  process.argv.splice(2, Infinity, ...words);
  await main(new URL('../bin/run.js', import.meta.url).href);
}
rmSync(folder, { recursive: true });
saveCache();
