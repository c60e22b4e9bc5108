import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkImages } from '../support/check.js';
import { tamper, wipe } from '../support/damage.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

const PIECE = Buffer.alloc(8 << 20, 1);
/** Enough data for the workers to be started. */
const FILES = 33;

test('worker threads find the same bad data, in the same order', (t) => {
  const draw = (sketch) =>
    Array.from({ length: FILES }, (_, number) => {
      const inode = sketch.add(TOP, `file-${number}`, 'file', { size: PIECE.length, byteCount: PIECE.length });
      const data = sketch.data(PIECE);
      sketch.extent(inode, 0, PIECE.length, data);
      return data.diskAddress;
    });
  const { paths, drawn } = sketchImage(t, draw, { size: 2 ** 30 });
  tamper(paths, (forest) => drawn.forEach((address) => wipe(forest, address + SECTOR, SECTOR)));
  const alone = checkImages(paths);
  assert.equal(alone.findings.length, FILES);
  assert.deepEqual(checkImages(paths, { threads: 3 }), alone);
});
