import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { replayImage } from '../../dist/core/ops/replay/replay-image.js';
import { btrkit } from '../support/cli.js';
import { listImages, recordingObserver } from '../support/core.js';
import { DAMAGED_LOGS, unpackDamagedLog } from '../support/damaged-logs.js';
import { fixtureListing, fixtureNames, FIXTURES, scratchFolder, unpackFixture } from '../support/images.js';
import { Jury } from './guest.js';

test('after a replay or a salvage, Linux shows the files and has nothing to replay; so it does in released images', (t) => {
  const jury = new Jury(t);
  for (const name of fixtureNames('crash').filter((each) => each !== 'crash/symlink-renamed')) {
    const paths = unpackFixture(name, scratchFolder(t));
    replayImage({ paths }, recordingObserver());
    jury.add(name, paths, fixtureListing(name));
  }
  for (const name of Object.keys(DAMAGED_LOGS)) {
    const paths = unpackDamagedLog(name, scratchFolder(t));
    const shown = listImages(paths);
    replayImage({ paths }, recordingObserver(), { salvage: true });
    jury.add(name, paths, shown);
  }
  for (const name of fixtureNames('released').flatMap((release) => [`${release}/plain`, `${release}/zoned`])) {
    const paths = unpackFixture(name, scratchFolder(t));
    const shown = listImages(paths);
    jury.add(name, paths, shown);
    assert.equal(btrkit(['undo', join(FIXTURES, name, 'label.undo'), ...paths]).status, 0);
    jury.add(`${name}, with its log`, paths, shown, { replays: true });
  }
  jury.assertAllPass();
});
