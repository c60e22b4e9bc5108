// Jobs whose point is their memory. Their images are too large for a tmpfs, and go to the temporary folder.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { btrkit, race, run } from './measure.js';
import { LARGE_RECOVERY_JOBS } from './recovery-jobs.js';
import { manyFilesImage, pipeline } from './workloads.js';

function onDisk(job) {
  return () => {
    const folder = mkdtempSync(join(tmpdir(), 'btrkit-bench-'));
    try {
      return job(folder);
    } finally {
      rmSync(folder, { recursive: true });
    }
  };
}

/** Against a tenth of the size. */
function largeFile(folder, gigabytes) {
  const image = join(folder, `${gigabytes}.img`);
  const bytes = `yes btrkit | head -c ${gigabytes}GB`;
  const before = () => run(btrkit('mkfs', '-b', `${gigabytes + 2}G`, image));
  const put = pipeline(['sh', '-c', bytes], btrkit('put', image, '-', '/file'));
  const cat = pipeline(btrkit('cat', image, '/file'), ['bash', '-c', `cmp - <(${bytes})`]);
  return { before, command: ['bash', '-ec', `(set -o pipefail; ${put.at(-1)}); ${cat.at(-1)}`] };
}

export const LARGE_JOBS = {
  'check --max-memory 512M, ten million / million': onDisk((folder) =>
    race(
      1,
      ...[10_000_000, 1_000_000].map((count) => ({
        command: btrkit('check', '--max-memory', '512M', manyFilesImage(folder, count, 1000, 4096)),
      })),
    ),
  ),
  'put and cat, 20 GB / 2 GB': onDisk((folder) => race(1, largeFile(folder, 20), largeFile(folder, 2))),
  ...Object.fromEntries(Object.entries(LARGE_RECOVERY_JOBS).map(([name, job]) => [name, onDisk(job)])),
};
