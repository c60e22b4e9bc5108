// File systems that Linux has aged, with harms combined. The judge is the user's files.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { writeSuperblocks } from '../../dist/core/volume/write-superblocks.js';
import { btrkit, succeeds } from '../support/cli.js';
import { tamper } from '../support/damage.js';
import { scratchFolder } from '../support/images.js';
import { digestOf, readAt, SUPERBLOCK, treeBlocksOf, writeAt } from '../support/raw-images.js';
import { runInGuest } from './guest.js';

const NODE = 16384;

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
  mount -o nodiscard /dev/vda /mnt/fs; cd /mnt/fs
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

function wholeFiles(image, out) {
  rmSync(out, { recursive: true, force: true });
  btrkit(['restore', '--snapshots', image, out]);
  const paths = existsSync(out) ? readdirSync(out, { recursive: true }).filter((path) => /\/f\d+$/.test(path)) : [];
  const texts = paths.map((path) => [path, readFileSync(join(out, path), 'latin1')]);
  return new Map(texts.filter(([, text]) => text !== '' && text === text.slice(0, 14).repeat(parseInt(text) || 0)));
}

test('a repair of a wreck leaves every file that restore got, or writes nothing', async (t) => {
  const folder = scratchFolder(t);
  const disks = format(folder, ['aged.img']);
  runInGuest(age('1 2 3'), folder, disks);
  copy(folder, 'aged.img', 'early.img');
  runInGuest(age('4 5 6'), folder, disks);
  const [aged, early, wreck, out] = ['aged.img', 'early.img', 'wreck.img', 'out'].map((name) => join(folder, name));
  const blocks = treeBlocksOf([aged]);
  const every = (step, harm) => () => blocks.filter(({ address }) => (address / NODE) % step === 1).forEach(harm);
  const dropWrites = (step) => every(step, ({ offset }) => writeAt(wreck, offset, readAt(early, offset, NODE)));
  const punchHoles = (step) => every(step, ({ offset }) => writeAt(wreck, offset + 8192, Buffer.alloc(4096)));
  const oldSuperblock = () => writeAt(wreck, SUPERBLOCK, readAt(early, SUPERBLOCK, 4096));
  const loseExtentTree = () =>
    blocks.filter(({ owner }) => owner === 2).forEach(({ offset }) => writeAt(wreck, offset, Buffer.alloc(NODE)));
  const wrecks = {
    'no extent tree': [loseExtentTree],
    'a few dropped writes': [dropWrites(17)],
    'many dropped writes': [dropWrites(3)],
    'holes in blocks': [punchHoles(19)],
    'holes and no extent tree': [punchHoles(11), loseExtentTree],
    'dropped writes, holes and an old superblock': [dropWrites(13), punchHoles(23), oldSuperblock],
  };
  const outcomes = new Set();
  for (const [name, harms] of Object.entries(wrecks)) {
    await t.test(name, () => {
      copy(folder, aged, wreck);
      for (const harm of harms) harm();
      const [before, digest] = [wholeFiles(wreck, out), digestOf(wreck)];
      assert.ok(before.size > 100);
      const { outcome } = JSON.parse(btrkit(['check', '--repair', '--json', wreck], { cwd: folder }).stdout);
      outcomes.add(outcome);
      if (outcome !== 'written') return assert.equal(digestOf(wreck), digest);
      const after = wholeFiles(wreck, out);
      assert.deepEqual(
        [...before.keys()].filter((path) => after.get(path) !== before.get(path)),
        [],
      );
    });
  }
  assert.ok(outcomes.has('written') && outcomes.has('refused'));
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
