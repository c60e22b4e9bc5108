// File systems that Linux has aged, with harms combined. The judge is the user's files.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { writeSuperblocks } from '../../dist/core/volume/write-superblocks.js';
import { copyImages } from '../recovery/aged.js';
import { assertOneRecovery, harmsFor, strike } from '../recovery/wrecks.js';
import { btrkit, named, succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { tamper } from '../support/damage.js';
import { scratchFolder } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { Jury, runInGuest } from './guest.js';

/** Gives the options that attach them to a guest. */
function format(folder, names, ...options) {
  for (const name of names) {
    writeFileSync(join(folder, name), '');
    truncateSync(join(folder, name), 256 << 20);
  }
  execFileSync('mkfs.btrfs', ['-q', ...options, ...names], { cwd: folder, stdio: 'ignore' });
  return names.flatMap((name) => ['--disk', name]);
}

/** Each round replaces some files. A file says in each line how many it has, so one that is whole shows it. */
const age = (rounds) => `
  btrfs device scan >/dev/null; mount -o nodiscard /dev/vda /mnt/fs; cd /mnt/fs
  [ -d v ] && btrfs -q subvolume snapshot -r v snapshot || { btrfs -q subvolume create v; mkdir v/d{0..8}; }
  counts=(1 20 60 400)
  for round in ${rounds}; do
    for ((n = round; n < 600; n += round + 1)); do
      count=\${counts[(n + round) % 4]}; printf -v line '%6d %4d %d\\n' $count $n $round; printf -v text '%*s' $count ''
      printf %s "\${text// /$line}" >v/d$((n % 9))/f$n
    done
    rm -f v/d$round/f1*; sync
  done
  cd /; umount /mnt/fs`;

const copy = (folder, from, to) => execFileSync('cp', ['--sparse=always', from, to], { cwd: folder });

const AGED = [
  [['a.img'], '-n', '4k'],
  [['a.img', 'b.img'], '-m', 'raid1', '-d', 'raid0', '--csum', 'xxhash'],
];
const [FIRST, LAST = FIRST] = (process.env.WRECKS ?? '1-3').split('-').map(Number);

test('reading and repair save the same files of a wreck, and Linux takes the result', async (t) => {
  const jury = new Jury(t);
  for (const [names, ...options] of AGED) {
    const folder = scratchFolder(t);
    const disks = format(folder, names, ...options);
    const aged = names.map((name) => join(folder, name));
    runInGuest(age('1 2 3'), folder, disks);
    const earlier = copyImages(aged, '.earlier');
    runInGuest(age('4 5 6'), folder, disks);
    for (let seed = FIRST; seed <= LAST; seed++) {
      await t.test(`wreck ${seed} of ${options.join(' ')}`, (wreck) => {
        const [paths, random] = [copyImages(aged, '.wreck'), seededRandom(seed + 1000 * names.length)];
        wreck.diagnostic(strike(harmsFor(paths, earlier, random), 2 + random(2), random).join(', '));
        assert.ok(assertOneRecovery(paths, folder).size > 200);
        if (btrkit(['scrub', ...named(paths)]).status === 0) jury.add(wreck.name, paths, listImages(paths));
      });
    }
  }
  jury.assertAllPass();
});

test('mirrors that Linux wrote apart are refused, and Linux reads no old data from a stale one after an edit', (t) => {
  const folder = scratchFolder(t);
  const disks = format(folder, ['a.img', 'b.img'], '-d', 'raid1', '-m', 'raid1');
  const tools = `
    put() { head -c 1M /dev/zero | tr '\\0' $1 | dd of=/mnt/fs/vm conv=notrunc status=none; touch /mnt/fs/$1; umount /mnt/fs; }
    alone() { btrfs device scan -u; mount -o degraded $1 /mnt/fs; }
    btrfs device scan >/dev/null`;
  runInGuest(`${tools}; mount /dev/vda /mnt/fs; touch /mnt/fs/vm; chattr +C /mnt/fs/vm; put O`, folder, disks);
  copy(folder, 'a.img', 'stale.img');
  runInGuest(
    `${tools}; alone /dev/vda; put A; for letter in X Y Z; do alone /dev/vdb; put $letter; done`,
    folder,
    disks,
  );
  const apart = btrkit(['mkdir', 'a.img', '--device', 'b.img', '/d'], { cwd: folder });
  assert.deepEqual([apart.status, /grew apart/.test(apart.stderr)], [1, true]);
  succeeds(['mkdir', 'stale.img', '--device', 'b.img', '/d'], { cwd: folder });
  const count =
    'btrfs device scan >/dev/null; mount -o ro /dev/vda /mnt/fs; for i in 1 2 3 4; do dd if=/mnt/fs/vm iflag=direct bs=1M status=none | tr -d Z | wc -c; done';
  assert.equal(runInGuest(count, folder, ['--disk', 'stale.img', '--disk', 'b.img']), '0\n'.repeat(4));
});

test('Linux mounts the default subvolume that is set where another mkfs named folder 256', (t) => {
  const folder = scratchFolder(t);
  const disks = format(folder, ['a.img']);
  const image = join(folder, 'a.img');
  tamper([image], ({ volume }) => writeSuperblocks(volume, { ...volume.superblock, rootDirObjectid: 256 }, new Map()));
  assert.match(succeeds(['check', image]), /superblock-root-dir/);
  succeeds(['batch', image, '-'], { input: 'subvolume create /v\ntouch /v/inside\nsubvolume set-default /v\n' });
  assert.equal(runInGuest('mount -o ro /dev/vda /mnt/fs; ls /mnt/fs', folder, disks), 'inside\n');
});
