import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { btrkit } from '../support/cli.js';

test('bash completes commands and flags, and leaves paths to itself', () => {
  const script = btrkit(['completion', 'bash']).stdout;
  const complete = (...words) => {
    const line = `COMP_WORDS=(btrkit ${words.join(' ')}); COMP_CWORD=${words.length}; _btrkit; echo "\${COMPREPLY[*]}"`;
    return execFileSync('bash', ['-c', `${script}\n${line}`], { encoding: 'utf8' }).trim();
  };
  assert.equal(complete('repl'), 'replay');
  assert.equal(complete('dump', 'sup'), 'super');
  assert.equal(complete('replay', 'x.img', '--sal'), '--salvage');
  assert.equal(complete('replay', 'x'), '');
});
