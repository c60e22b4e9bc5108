import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { assertClean } from '../support/check.js';
import { BTRKIT } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { edit } from '../support/edits.js';
import { newImage } from '../support/fsync-cases.js';
import { scratchFolder } from '../support/images.js';
import { digestOf } from '../support/raw-images.js';
import { zonedImages } from '../support/zoned.js';

const IMAGES = {
  plain: (t) => newImage(scratchFolder(t)),
  zoned: (t) => zonedImages(t, { zones: 32, zoneCapacity: 4 * MIB }),
};

for (const signal of ['SIGINT', 'SIGKILL']) {
  for (const [kind, make] of Object.entries(IMAGES)) {
    test(`${signal} in the middle of a put leaves a ${kind} image as it was, and no lock`, async (t) => {
      const paths = make(t);
      const [files, digest] = [listImages(paths), digestOf(paths[0])];
      const child = spawn(process.execPath, [BTRKIT, 'put', paths[0], '-', '/big'], {
        stdio: ['pipe', 'ignore', 'inherit'],
      });
      const exit = once(child, 'exit');
      // Once it has taken this much, it has written some; and it cannot finish while its input is open.
      await new Promise((resolve) => child.stdin.write(Buffer.alloc(40 * MIB, 'data'), resolve));
      assert.throws(() => edit(paths, () => {}), { code: 'EBUSY' });
      child.kill(signal);
      assert.deepEqual(await exit, [null, signal]);
      assert.notEqual(digestOf(paths[0]), digest);
      assert.deepEqual(listImages(paths), files);
      assertClean(paths);
      edit(paths, (image) => image.writeFile('/next', Buffer.alloc(MIB, 1)));
      assertClean(paths);
    });
  }
}
