// Too slow for every run: node --test test/linux/extremes.js
import { test } from 'node:test';
import { listImages } from '../support/core.js';
import { extremeImages, NODE_SIZES } from '../support/extremes.js';
import { scratchFolder } from '../support/images.js';
import { Jury } from './guest.js';

test('Linux takes what each writer stores at its limits', (t) => {
  const jury = new Jury(t);
  for (const nodeSize of NODE_SIZES)
    for (const [writer, path] of Object.entries(extremeImages(scratchFolder(t), nodeSize)))
      jury.add(`${writer}, nodes of ${nodeSize}`, [path], listImages([path]), { replays: writer === 'fsync' });
  jury.assertAllPass();
});
