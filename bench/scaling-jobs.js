// How btrkit's cost grows. Each job gives the measures of the larger case and of what that is held against.
import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fullZonedImage } from './full-zoned-image.js';
import { btrkit, race, run } from './measure.js';
import { copyImage, editedImage, manyFilesImage, manyFiles, peerImage } from './workloads.js';

const NODE = { command: [process.execPath, '-e', '0'] };
const QUICK_RUNS = 100;
const PATH = '/folder-0/file-10';

const files = (work, count) => manyFiles(work, count === 1_000_000 ? 'million' : `files-${count}`, count);
const range = (count) => Array.from({ length: count }, (_, index) => index);

/** `contender` makes one small job of an image. It is held against Node's own start, or against a small image. */
function smallJobs(name, contender) {
  const on = (setting, count) => contender(peerImage(files(setting.work, count)), join(setting.scratch, String(count)));
  return {
    [`${name}, million / node -e 0`]: (setting) => race(QUICK_RUNS, on(setting, 1_000_000), NODE),
    [`${name}, million / thousand`]: (setting) => race(QUICK_RUNS, on(setting, 1_000_000), on(setting, 1000)),
  };
}

function replayOfDeletes({ work, scratch }, count) {
  const deletes = range(1000).map((index) => `rm /folder-0/file-${index * (count / 1000)}`);
  const crashed = editedImage(manyFilesImage(work, count, count), join(work, `crashed-${count}.img`), [
    ...deletes,
    'fsync /folder-0',
    'powercut',
  ]);
  const [image, output] = [join(scratch, 'image'), join(scratch, 'output')];
  const verify = () => assert.match(readFileSync(output, 'utf8'), /replayed: 1000 changes/);
  return { before: () => copyImage(crashed, image), command: btrkit('replay', image), output, verify };
}

function checkOfSnapshots({ work }, count) {
  const lines = range(count).map((index) => `subvolume snapshot / /snapshot-${index}`);
  return {
    command: btrkit(
      'check',
      editedImage(manyFilesImage(work, 100_000, 1000), join(work, `snapshots-${count}.img`), lines),
    ),
  };
}

export const SCALING_JOBS = {
  ...smallJobs('ls', (image) => ({ command: btrkit('ls', '-l', image, PATH) })),
  ...smallJobs('cat', (image) => ({ command: btrkit('cat', image, PATH) })),
  ...smallJobs('put', (image, scratch) => {
    writeFileSync(scratch, 'x'.repeat(5000));
    const copy = copyImage(image, `${scratch}.img`);
    return { command: btrkit('put', copy, scratch, '/folder-0/new'), verify: () => run(['btrfs', 'check', copy]) };
  }),
  'mkfs, million / 100,000'({ work, scratch, runs }) {
    const image = join(scratch, 'image');
    const build = (count) => ({
      before: () => rmSync(image, { force: true }),
      command: btrkit('mkfs', '--rootdir', files(work, count), image),
    });
    return race(runs, build(1_000_000), build(100_000));
  },
  'check, million / 100,000': ({ work, runs }) =>
    race(runs, ...[1_000_000, 100_000].map((count) => ({ command: btrkit('check', peerImage(files(work, count))) }))),
  'check, 1,000 snapshots / 100': (setting) =>
    race(setting.runs, checkOfSnapshots(setting, 1000), checkOfSnapshots(setting, 100)),
  'dump zones, 100,000 full zones / 10,000': ({ work }) =>
    race(
      QUICK_RUNS,
      ...[100_000, 10_000].map((count) => ({ command: btrkit('dump', 'zones', fullZonedImage(work, count)) })),
    ),
  'replay of 1,000 deletes, million / 100,000': (setting) =>
    race(setting.runs, replayOfDeletes(setting, 1_000_000), replayOfDeletes(setting, 100_000)),
};
