// A tour of btrkit: it recovers a crashed image, and builds a new one.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BTRKIT } from '../test/support/cli.js';
import { unpackFixture } from '../test/support/images.js';

const folder = mkdtempSync(join(tmpdir(), 'btrkit-demo-'));

function show(explanation, ...args) {
  console.log(`\n# ${explanation}\n$ btrkit ${args.join(' ')}`);
  const { status } = spawnSync(process.execPath, [BTRKIT, ...args], { cwd: folder, stdio: 'inherit' });
  if (status !== 0) throw new Error(`btrkit ${args[0]} exited with ${status}`);
}

try {
  unpackFixture('crash/saved-note', folder);
  console.log('Linux wrote a line to /note and committed. It fsynced a second line, and then the power failed.');
  show('The last commit has only the first line', 'cat', '--no-replay', '1.img', '/note');
  show('The second is in the fsync log', 'dump', 'log', '1.img');
  show('The file system and its log are sound', 'check', '1.img');
  show('Replay the log, as Linux would at mount', 'replay', '1.img');
  show('Now the last commit has both', 'cat', '--no-replay', '1.img', '/note');
  show(
    'Build an image from a folder',
    'mkfs',
    '-L',
    'demo',
    '--rootdir',
    fileURLToPath(new URL('../docs', import.meta.url)),
    'new.img',
  );
  show('Check it, data and all', 'check', '--check-data-csum', 'new.img');
  show('See what it holds', 'ls', '-l', 'new.img', '/');
} finally {
  rmSync(folder, { recursive: true, force: true });
}
