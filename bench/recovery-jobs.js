// What a scan costs against reading the device, and a recovery against reading what is sound.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { loseBlocks } from '../test/support/raw-images.js';
import { btrkit, race, run } from './measure.js';
import { copyImage, manyFilesImage, pipeline } from './workloads.js';

const SCANNED_GIBIBYTES = 6;
const CHUNK_TREE = 3;
const NODE = 16384;

/** The exit code is 1 where files are lost. */
const findingDamage = (command) => ['sh', '-c', '"$@" 2>/dev/null; test $? -le 1', 'sh', ...command];

/** All nodes are lost, and one leaf in a thousand. */
function wreckOf(sound, path) {
  copyImage(sound, path);
  loseBlocks(
    [path],
    ({ owner, level, address }) => owner !== CHUNK_TREE && (level > 0 || (address / NODE) % 1000 === 7),
  );
  return path;
}

export const RECOVERY_JOBS = {
  'scan / dd, 6 GiB'({ scratch, runs }) {
    const image = join(scratch, 'image');
    run(btrkit('mkfs', '-b', `${SCANNED_GIBIBYTES}G`, image));
    run(pipeline(['head', '-c', `${SCANNED_GIBIBYTES - 1}G`, '/dev/urandom'], btrkit('put', image, '-', '/noise')));
    execFileSync('fallocate', ['-l', `${SCANNED_GIBIBYTES}G`, image]);
    return race(runs, { command: btrkit('scan', image) }, { command: ['dd', `if=${image}`, 'of=/dev/null', 'bs=4M'] });
  },
};

/** Each takes a folder with much room. */
export const LARGE_RECOVERY_JOBS = {
  'restore --tar, ten million, wrecked / sound'(folder) {
    const sound = manyFilesImage(folder, 10_000_000, 1000, 4096);
    const images = [wreckOf(sound, join(folder, 'wreck.img')), sound];
    return race(1, ...images.map((image) => ({ command: findingDamage(btrkit('restore', '--tar', image)) })));
  },
  'check --repair --dry-run --max-memory 1G, wrecked, ten million / million'(folder) {
    const repair = (count) => {
      const wreck = wreckOf(manyFilesImage(folder, count, 1000, 4096), join(folder, `wreck-${count}.img`));
      return { command: findingDamage(btrkit('check', '--repair', '--dry-run', '--max-memory', '1G', wreck)) };
    };
    return race(1, repair(10_000_000), repair(1_000_000));
  },
};
