// Follows the advice in a message, as a user would: through a shell, with only the capitals filled in.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { BTRKIT } from './cli.js';

/** Those in backquotes, and those on a line of their own. */
export function suggestedCommands({ stdout, stderr }) {
  return Array.from(
    (stderr + stdout).matchAll(/`(btrkit [^`]+)`|^ {2}(btrkit .+)$/gm),
    (match) => match[1] ?? match[2],
  );
}

/** `blanks` has a value for each word such as FOLDER. */
export function follow(command, cwd, blanks = {}) {
  const filled = command.replace(/\b[A-Z]{4,}\d?\b/g, (word) => blanks[word] ?? word);
  const script = `btrkit() { "$0" '${BTRKIT}' "$@"; }; ${filled}`;
  return spawnSync('sh', ['-c', script, process.execPath], { cwd, encoding: 'utf8' });
}

/** Follows each suggestion of a run, of which there must be one. Each must exit with 0. */
export function followAll(run, cwd, blanks) {
  const commands = suggestedCommands(run);
  assert.notEqual(commands.length, 0, run.stdout + run.stderr);
  for (const command of commands) {
    const { status, stdout, stderr } = follow(command, cwd, blanks);
    assert.equal(status, 0, `${command}\n${stdout}${stderr}`);
  }
  return commands;
}
