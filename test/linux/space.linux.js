import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fragments, largeExtentBehindHoles, snapshotChain, Workbench } from '../space/images.js';
import { listImages } from '../support/core.js';
import { fixtureListing, scratchFolder } from '../support/images.js';
import { Jury, runInGuest } from './guest.js';

test('Linux reads and writes what was moved, shrunk, grown and defragmented', (t) => {
  const jury = new Jury(t);
  const names = [
    'healthy/balanced',
    'healthy/old-features',
    'healthy/raid5',
    'crash/mixed-groups',
    'zoned/unusable-space',
  ];
  for (const name of names) {
    const bench = Workbench.fixture(t, name);
    bench.relocateAll();
    bench.run('resize', ['min']);
    jury.add(name, bench.paths, fixtureListing(name));
  }

  const split = Workbench.blank(t, { features: ['quota'] });
  largeExtentBehindHoles(split);
  split.batch(fragments(split, ['/one', '/two']), 'defrag /one', 'defrag --compress zstd /two');
  const expected = listImages(split.paths);
  split.batch('resize min', 'resize +100M');
  jury.add('split and defragmented', split.paths, expected);
  jury.assertAllPass();
});

test('Linux deletes our snapshots and balances our images', (t) => {
  const folder = scratchFolder(t);
  const cases = {
    'one-transaction': [{}, (bench) => snapshotChain(bench)],
    quotas: [{ features: ['quota'] }, (bench) => snapshotChain(bench, ['sync'])],
    shrunk: [
      { features: ['quota'] },
      (bench) => {
        snapshotChain(bench, ['sync']);
        bench.run('subvolume delete', ['/a']);
        bench.relocateAll();
        bench.batch('subvolume create /a', 'resize min');
      },
    ],
  };
  for (const [name, [options, make]] of Object.entries(cases)) {
    const bench = Workbench.blank(t, options);
    make(bench);
    bench.batch('label judged', 'subvolume set-default /c');
    copyFileSync(bench.paths[0], join(folder, `${name}.img`));
  }
  const script = `
    for name in ${Object.keys(cases).join(' ')}; do
      cp --sparse=always $name.img $TMPDIR/image; truncate -s 600M $TMPDIR/image
      device=$(losetup --find --show $TMPDIR/image)
      check() { umount /mnt/fs; btrfs check $device >$TMPDIR/said 2>&1 || { echo $name $1; cat $TMPDIR/said; exit 1; }; }
      mount $device /mnt/fs
      echo $name $(btrfs filesystem label /mnt/fs) $(btrfs inspect-internal rootid /mnt/fs)
      umount /mnt/fs; mount -o subvolid=5 $device /mnt/fs
      btrfs -q filesystem resize max /mnt/fs >/dev/null
      ! touch /mnt/fs/frozen/new 2>/dev/null || exit 1
      echo changed >>/mnt/fs/c/f8
      btrfs -q subvolume delete /mnt/fs/b /mnt/fs/a; btrfs filesystem sync /mnt/fs
      btrfs subvolume sync -s 1 /mnt/fs >/dev/null
      check 'after the deletion'
      mount -o subvolid=5 $device /mnt/fs
      btrfs -q balance start --full-balance /mnt/fs >/dev/null
      rm /mnt/fs/c/f*0
      check 'after the balance'
      losetup --detach $device
    done
    # Linux 6.12 says this of its own snapshots too, when it deletes one from the middle of a chain.
    dmesg | grep -E 'BTRFS.*(error|critical|warning)|WARNING:' | grep -v 'to be deleted qgroup 0/257' || true`;
  assert.deepEqual(
    runInGuest(script, folder).trim().split('\n'),
    Object.keys(cases).map((name) => `${name} judged 258`),
  );
});
