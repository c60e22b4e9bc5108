// Each shell is typed at, on a pseudo-terminal that script(1) makes.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';

const SHELLS = { bash: 'bash --norc', zsh: 'zsh -f', fish: 'fish --no-config' };
/** What is typed before Tab, and what the command then gets. */
const COMPLETIONS = {
  repl: 'replay',
  'dump sup': 'dump super',
  'replay x.img --sal': 'replay x.img --salvage',
  'subvolume snapshot di': 'subvolume snapshot disk.img',
  'completion z': 'completion zsh',
};

for (const [shell, command] of Object.entries(SHELLS)) {
  test(`${shell} completes commands, flags and paths`, (t) => {
    const cwd = scratchFolder(t);
    writeFileSync(join(cwd, 'disk.img'), '');
    writeFileSync(join(cwd, 'script'), succeeds(['completion', shell]));
    writeFileSync(join(cwd, 'btrkit'), '#!/bin/sh\necho "$@" >>arguments\n', { mode: 0o755 });
    const input = ['source ./script', ...Object.keys(COMPLETIONS).map((typed) => `btrkit ${typed}\t`), 'exit\n'];
    const env = { PATH: `${cwd}:${process.env.PATH}`, HOME: cwd, TERM: 'xterm' };
    execFileSync('script', ['-qec', command, '/dev/null'], { cwd, env, input: input.join('\n'), timeout: 60_000 });
    assert.deepEqual(readFileSync(join(cwd, 'arguments'), 'utf8').trimEnd().split('\n'), Object.values(COMPLETIONS));
  });
}
