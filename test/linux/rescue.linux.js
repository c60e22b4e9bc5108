import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { leaveUnread, placesOf, sectorAt } from '../rescue/support.js';
import { filling, Workbench } from '../space/images.js';
import { BTRKIT, btrkit, named, succeeds } from '../support/cli.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { noise } from '../support/random.js';
import { makeMbr } from '../support/wrappers.js';
import { runInGuest } from './guest.js';

const MIB = 1 << 20;
const ddrescue = (...args) => execFileSync('ddrescue', ['-q', ...args]);

/** Starts a copy of each drive with its first sector. Gives the arguments that name the copies. */
function beginCopies(drives) {
  for (const drive of drives) ddrescue('-s', '512', drive, `${drive}.copy`, `${drive}.copy.map`);
  return [
    ...named(drives.map((drive) => `${drive}.copy`)),
    ...drives.flatMap((drive) => ['--map', `${drive}.copy.map`]),
  ];
}

/** Goes round until the domains are complete. Returns how many rounds that took. */
function copyDomains(drives, copies, paths = []) {
  for (let round = 1; round < 30; round++) {
    const runs = drives.map((drive) => btrkit(['dump', 'domain', ...copies, '--for', `${drive}.copy`, ...paths]));
    drives.forEach((drive, index) => {
      assert.ok(runs[index].status <= 1, runs[index].stderr);
      writeFileSync(`${drive}.domain`, runs[index].stdout);
      ddrescue('--domain-mapfile', `${drive}.domain`, drive, `${drive}.copy`, `${drive}.copy.map`);
    });
    if (runs.every(({ status }) => status === 0)) return round;
  }
  assert.fail('the domain never became complete');
}

test('ddrescue copies a path, and then the metadata, out of a logical partition', (t) => {
  const bench = Workbench.blank(t);
  const wanted = noise(MIB);
  bench.batch('subvolume create /a', ...filling(bench, '/a'), 'mkdir /a/in', `put ${bench.local(wanted)} /a/in/wanted`);
  bench.batch(`put ${bench.local(noise(8 * MIB, 1))} /other`);
  const drive = join(bench.folder, 'drive');
  makeMbr(drive, [MIB, bench.paths[0]]);
  const copies = beginCopies([drive]);

  copyDomains([drive], copies, ['/a/in']);
  assert.deepEqual(succeeds(['cat', ...copies, '/a/in/wanted'], { encoding: 'buffer' }), wanted);
  assert.ok(statSync(`${drive}.copy`).blocks * 512 < 12 * MIB);
  assert.equal(btrkit(['cat', ...copies, '/other']).status, 1);

  assert.ok(copyDomains([drive], copies) <= 2);
  assert.equal(succeeds(['ls', '-R', ...copies]), succeeds(['ls', '-R', drive]));
  const { stdout } = btrkit(['check', ...copies]);
  assert.match(stdout, /data-lost[^]*\/other/);
  assert.doesNotMatch(stdout, /wanted|block-/);
});

for (const name of ['crash/raid1', 'healthy/raid5', 'zoned/crash-overwrite']) {
  test(`the domains of ${name} are enough to list it, and then to restore it`, (t) => {
    const folder = scratchFolder(t);
    const drives = unpackFixture(name, folder);
    const copies = beginCopies(drives);
    copyDomains(drives, copies);
    assert.equal(succeeds(['ls', '-R', ...copies]), succeeds(['ls', '-R', ...named(drives)]));
    copyDomains(drives, copies, ['/']);
    succeeds(['restore', '--dry-run', ...copies]);
  });
}

test('ddrescue goes on from a map that a write has changed, and spoils nothing', (t) => {
  const bench = Workbench.blank(t);
  bench.batch(`put ${bench.local(noise(MIB))} /file`);
  const [drive] = bench.paths;
  const [{ offset }] = placesOf(bench, '/file', 8192);
  const faults = leaveUnread(drive, [sectorAt(offset), { start: offset + MIB, end: offset + 2 * MIB }]);
  const [copy, map] = [`${drive}.copy`, `${drive}.copy.map`];
  ddrescue('--test-mode', faults, drive, copy, map);
  assert.match(btrkit(['cat', copy, '--map', map, '/file']).stderr, /bytes 8192 to 12287 .* never read/);

  succeeds(['put', copy, '--map', map, bench.local(noise(2 * MIB, 1)), '/new']);
  ddrescue('--retry-passes', '1', drive, copy, map);
  assert.doesNotMatch(readFileSync(map, 'utf8'), /^0x\w+ +0x\w+ +[^+ ]$/m);
  assert.deepEqual(succeeds(['cat', copy, '/new'], { encoding: 'buffer' }), noise(2 * MIB, 1));
});

test('Linux takes back the subvolumes that it has deleted', (t) => {
  const script = `
    btrkit() { ${process.execPath} ${BTRKIT} "$@"; }
    state() { btrfs subvolume list -uqR /mnt/fs | cut -d' ' -f2,5-; btrfs subvolume list -r /mnt/fs | wc -l; (cd /mnt/fs; find . -type f | sort | xargs md5sum); }
    check() { umount /mnt/fs; btrfs check $device >$TMPDIR/said 2>&1 || { cat $TMPDIR/said; exit 1; }; }
    truncate -s 300M $TMPDIR/image
    device=$(losetup --find --show $TMPDIR/image)
    mkfs.btrfs -q -n 4096 $device >/dev/null
    mount -o commit=300 $device /mnt/fs
    (
      cd /mnt/fs
      btrfs quota enable .; btrfs quota rescan -W . >/dev/null
      btrfs -q subvolume create home; btrfs -q subvolume create home/nested; mkdir snapshots received
      for n in $(seq 60); do seq $((n * 100)) >home/$n; done; echo inner >home/nested/file
      btrfs -q subvolume snapshot -r home snapshots/old; rm home/?0
      btrfs -q send snapshots/old | btrfs -q receive received
    ) >/dev/null
    sync; state >$TMPDIR/before
    btrfs -q subvolume delete /mnt/fs/{home/nested,home,received/old}
    umount /mnt/fs
    printf 'subvolume undelete %s\\n' 256 257 259 | btrkit batch $device -
    mount $device /mnt/fs
    state | diff $TMPDIR/before -
    btrfs -q send /mnt/fs/snapshots/old >/dev/null
    echo more >>/mnt/fs/home/1; btrfs filesystem sync /mnt/fs
    check
    mount $device /mnt/fs
    btrfs -q subvolume delete /mnt/fs/received/old; btrfs filesystem sync /mnt/fs; btrfs subvolume sync -s 1 /mnt/fs >/dev/null
    check
    dmesg | grep -E 'BTRFS.*(error|critical|warning)|WARNING:' || true`;
  assert.deepEqual(runInGuest(script, scratchFolder(t)).trim().split('\n'), [
    'Subvolume 256 is at /home',
    'Subvolume 257 is at /home/nested',
    'Subvolume 259 is at /received/old',
  ]);
});
