import { test } from 'node:test';
import { replayImage } from '../../dist/core/log/replay-image.js';
import { listImages, recordingObserver } from '../support/core.js';
import { DAMAGED_LOGS, unpackDamagedLog } from '../support/damaged-logs.js';
import { fixtureListing, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';
import { Jury } from './guest.js';

test('after a replay or a salvage, Linux shows the files and has nothing to replay', (t) => {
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
  jury.assertAllPass();
});
