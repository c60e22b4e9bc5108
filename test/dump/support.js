import assert from 'node:assert/strict';
import { btrkit } from '../support/cli.js';
import { parseJsonLines } from '../support/listing.js';

/** The objects that a dump command prints with --json. */
export function dumpJson(args, status = 0) {
  const result = btrkit(['dump', ...args, '--json']);
  assert.equal(result.status, status, result.stderr);
  return parseJsonLines(result.stdout);
}
