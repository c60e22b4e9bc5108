// btrkit on a pseudo-terminal, which script(1) makes. It has no size, as in many containers.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { stripVTControlCharacters } from 'node:util';
import { mkfs } from '../../dist/index.js';
import { BTRKIT } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';

const COLOUR = new RegExp(`${'\x1b'}\\[3\\dm`);
/** `put` takes 32 MiB at a time, and reports each. */
const SLOW_INPUT = '(for piece in 1 2 3; do head -c 34000000 /dev/zero; sleep 0.5; done)';

function onTerminal(t, command, variables = {}) {
  const cwd = scratchFolder(t);
  mkfs(join(cwd, 'disk.img'), { size: 256 << 20 });
  const env = { PATH: process.env.PATH, TERM: 'xterm', NODE: process.execPath, BTRKIT, ...variables };
  const line = command.replaceAll('btrkit', '"$NODE" "$BTRKIT"');
  return execFileSync('script', ['-qec', line, '/dev/null'], { cwd, env, encoding: 'utf8', timeout: 60_000 });
}

/** What stays on the screen: a return to the first column is always followed by erasing the line. */
function screenOf(output) {
  return output.split('\r\n').map((line) => stripVTControlCharacters(line.split('\x1b[1G').at(-1)));
}

test('long work shows progress, which is gone before the results', (t) => {
  const script = `printf 'put - /file\\nlabel new\\nlabel\\n' >script`;
  const output = onTerminal(t, `${script}; ${SLOW_INPUT} | btrkit batch disk.img script`);
  assert.match(output, /Writing: [\d.]+ MiB/);
  assert.match(output, COLOUR);
  assert.deepEqual(screenOf(output), ['new', '']);
});

test('NO_COLOR leaves progress and bars without colour', (t) => {
  const output = onTerminal(t, `${SLOW_INPUT} | btrkit put disk.img - /file; btrkit dump usage disk.img`, {
    NO_COLOR: '1',
  });
  assert.match(output, /Writing: [^]*\[#/);
  assert.doesNotMatch(output, COLOUR);
});
