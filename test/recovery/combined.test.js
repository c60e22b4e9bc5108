// Seeded wrecks of several harms. WRECKS=FIRST-LAST runs other seeds than those of the suite.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scratchFolder } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { agedImages } from './aged.js';
import { assertOneRecovery, harmsFor, layoutOf, strike } from './wrecks.js';

const [FIRST, LAST = FIRST] = (process.env.WRECKS ?? '1-8').split('-').map(Number);

for (let seed = FIRST; seed <= LAST; seed++) {
  const layout = layoutOf(seed);
  test(`wreck ${seed}: ${Object.values(layout).join(', ')}`, (t) => {
    const folder = scratchFolder(t);
    const { paths, earlier, files } = agedImages(folder, layout, seed);
    const random = seededRandom(seed);
    const harms = strike(harmsFor(paths, earlier, random), 2 + random(2), random);
    t.diagnostic(harms.join(', '));
    const saved = assertOneRecovery(paths, folder);
    const back = [...files].filter(([path, text]) => saved.get(path) === text).length;
    t.diagnostic(`${back} of ${files.size} files`);
    assert.ok(back > files.size / 4);
  });
}
