import assert from 'node:assert/strict';
import { silentObserver } from '../../dist/core/base/observer.js';
import { openImage } from '../../dist/core/tree/open-forest.js';
import { btrkit } from '../support/cli.js';

export function withForest(paths, use) {
  const forest = openImage({ paths }, 'read', silentObserver);
  try {
    return use(forest);
  } finally {
    forest.volume.close();
  }
}

/** The objects that a dump command prints with --json. */
export function dumpJson(args, status = 0) {
  const result = btrkit(['dump', ...args, '--json']);
  assert.equal(result.status, status, result.stderr);
  return result.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}
