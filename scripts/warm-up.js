// Runs the most used commands once, so that V8's stores for the bundle hold their compiled code.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import bundle from '../dist/bundle/load.cjs';

const folder = mkdtempSync(join(tmpdir(), 'btrkit-build-'));
const [image, zoned] = ['image', 'zoned'].map((name) => join(folder, name));
const root = fileURLToPath(new URL('..', import.meta.url));
const mkfs = ['mkfs', '-f', '-b', '64M', '--rootdir', join(root, 'src'), image];

async function warmUp(store, ...lines) {
  for (const words of lines) {
    process.argv.splice(2, Infinity, ...words);
    await bundle.main();
  }
  bundle.saveStore(store);
}

// Each store also has the code of those before it.
execFileSync(process.execPath, [join(root, 'bin', 'run.js'), ...mkfs]);
await warmUp('read', ['ls', '-l', image], ['cat', image, '/cli/main.ts']);
await warmUp('put', ...['/new', '/cli/main.ts'].map((path) => ['put', image, join(root, 'README.md'), path]));
await warmUp(
  'all',
  mkfs,
  ['check', '--check-data-csum', image],
  ['mkfs', '-O', 'zoned', '--zone-size', '4M', zoned],
  ['dump', 'zones', zoned],
);
rmSync(folder, { recursive: true });
