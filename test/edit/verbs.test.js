import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scratchFolder } from '../support/images.js';
import { loadListing } from '../support/listing.js';
import { assertSound } from './support.js';
import { EXPECTED, makeSource, runScript } from './verb-script.js';

for (const [name, options] of Object.entries({
  default: {},
  'explicit holes': { features: ['^no-holes'], nodeSize: 4096 },
})) {
  test(`the verbs do and refuse what their Unix namesakes do: ${name}`, async (t) => {
    const folder = scratchFolder(t);
    makeSource(folder);
    const { image, listing } = await runScript(folder, options);
    assert.deepEqual(listing, loadListing(EXPECTED));
    assertSound(image);
  });
}
