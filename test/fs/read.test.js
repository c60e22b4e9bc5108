import assert from 'node:assert/strict';
import { test } from 'node:test';
import { listImages, recordingObserver } from '../support/core.js';
import { fixtureListing, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';

for (const name of fixtureNames('healthy')) {
  test(`${name} reads as Linux shows it`, (t) => {
    const observer = recordingObserver();
    assert.deepEqual(listImages(unpackFixture(name, scratchFolder(t)), { observer }), fixtureListing(name));
    assert.deepEqual(observer.warnings, []);
  });
}
