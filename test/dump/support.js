import assert from 'node:assert/strict';
import { silentObserver } from '../../dist/core/base/observer.js';
import { openImage } from '../../dist/core/tree/open-forest.js';
import { btrkit } from '../support/cli.js';

export function withForest(paths, access, use) {
  const forest = openImage({ paths }, access, silentObserver);
  try {
    return use(forest);
  } finally {
    forest.volume.close();
  }
}

/** Changes every copy of a block in place. Unless `seal` is false, its checksum is made good again. */
export function rewriteBlock(paths, address, change, { seal = true } = {}) {
  withForest(paths, 'write', ({ volume }) => {
    const bytes = Buffer.alloc(volume.nodeSize);
    volume.readCopy(address, bytes, 0);
    change(bytes);
    if (seal) volume.checksum.sealBlock(bytes);
    volume.write(address, bytes);
    volume.flush();
  });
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
