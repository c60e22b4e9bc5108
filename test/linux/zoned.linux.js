import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { remove } from '../../dist/core/fs/write/remove.js';
import { Session } from '../../dist/core/session/session.js';
import { reclaimZones } from '../../dist/core/ops/zones/reclaim.js';
import { assertClean } from '../support/check.js';
import { BTRKIT } from '../support/cli.js';
import { listImages, withForest } from '../support/core.js';
import { editImages, writeFile } from '../support/edits.js';
import { loadListing } from '../support/listing.js';
import { survey, ZONE, zonedImages } from '../support/zoned.js';
import { Jury, runInGuest, TOOLS } from './guest.js';

const SHAPE = { zones: 64, zoneCapacity: 3 * MIB, maxActiveZones: 14, nodeSize: 16384 };
const SUPERBLOCKS_PER_LAP = (2 * SHAPE.zoneCapacity) / 4096;

/** btrfs-progs 6.2 cannot open zoned RAID1, so only Linux judges it. */
const MOUNT_MIRRORS = `
from pathlib import Path
from lab import attached, listing, mounted_devices, save_listing
with attached([Path("mirror0.img"), Path("mirror1.img")]) as devices, mounted_devices(devices, "rw") as root:
    save_listing(Path("mirrored.jsonl"), listing(root))
    (root / "kernel").write_bytes(b"k" * 300_000)
`;

/** Fills ten zones' worth of data, and removes three files in four. Two commits. */
function churn(paths) {
  const files = Array.from({ length: 60 }, (_, number) => `/file${number}`);
  editImages(paths, (session) => files.forEach((path) => writeFile(session, path, MIB / 2)));
  editImages(paths, (session) => files.forEach((path, number) => number % 4 > 0 && remove(session, path)));
}

function copyImage(from, to) {
  for (const suffix of ['', '.zones']) copyFileSync(from + suffix, to + suffix);
}

function commitOften(paths, count) {
  editImages(paths, (session) => {
    for (let done = 1; done < count; done++) session.commit();
  });
}

const reclaim = (paths) => withForest(paths, 'write', (forest) => reclaimZones(forest, { threshold: 60 }));

function churned(t, options) {
  const paths = zonedImages(t, { ...SHAPE, ...options });
  churn(paths);
  reclaim(paths);
  return paths;
}

const logStates = (paths) => survey(paths).devices[0].logs[0].states;

test('zoned images and drives', async (t) => {
  const worn = zonedImages(t, SHAPE);
  const folder = dirname(worn[0]);
  churn(worn);
  commitOften(worn, SUPERBLOCKS_PER_LAP - 4);
  assert.deepEqual(logStates(worn), ['full', 'in-use']);
  copyImage(worn[0], join(folder, 'before-wrap.img'));

  await t.test('Linux mounts images that btrkit formatted, filled, wrapped and reclaimed', (t) => {
    const jury = new Jury(t);
    commitOften(worn, 3);
    assert.ok(reclaim(worn).groups.length >= 8);
    assert.deepEqual(logStates(worn), ['in-use', 'full']);
    jury.add('wrapped', worn, listImages(worn));
    const mixed = churned(t, { conventionalZones: 5, zoneCapacity: ZONE, maxActiveZones: 0 });
    jury.add('zones of both kinds', mixed, listImages(mixed));
    const least = zonedImages(t, { ...SHAPE, size: undefined, rootdir: join(dirname(BTRKIT), '../src') });
    jury.add('as few zones as hold its files', least, listImages(least));
    const crashed = zonedImages(t, SHAPE);
    withForest(crashed, 'write', (forest) => {
      const session = Session.open(() => forest, { logs: true });
      writeFile(session, '/logged', MIB);
      session.fsync(session.fs.resolve('/logged'));
      assert.notEqual(forest.volume.superblock.logRoot, 0);
    });
    jury.add('an fsync log', crashed, listImages(crashed), { replays: true });
    jury.assertAllPass();
  });

  await t.test('btrkit works on ZNS drives and on null_blk', (t) => {
    const mirrored = churned(t, { devices: 2, zones: 32 });
    mirrored.forEach((image, index) => copyImage(image, join(folder, `mirror${index}.img`)));
    mkdirSync(join(folder, 'source'));
    writeFileSync(join(folder, 'source/big'), Buffer.alloc(7 * MIB, 'big'));
    writeFileSync(join(folder, 'script'), 'mkdir /a\nsync\nmkdir /b\nsync\nput source/big /big\n');
    const drives = ['3M:14', '4M:8'].flatMap((shape, index) => {
      writeFileSync(join(folder, `zns${index}`), '');
      truncateSync(join(folder, `zns${index}`), SHAPE.zones * ZONE);
      return ['--zns', `zns${index}:4M:${shape}`];
    });
    runInGuest(
      `btrkit() { ${process.execPath} ${BTRKIT} "$@"; }
      judge() {
        btrfs check --check-data-csum $1
        mount -o ro $1 /mnt/fs
        ${TOOLS}/list /mnt/fs > $2.jsonl
        (cd /sys/fs/btrfs/*-*/allocation; cat {data,metadata,system}/bytes_{used,zone_unusable}) > $2.counts
        mount -o remount,rw /mnt/fs
        head -c 300000 /dev/urandom > /mnt/fs/kernel
        umount /mnt/fs
        btrfs check $1
        btrfs device scan --forget
      }
      # Linux names the namespaces in the order in which their scans end.
      drive() { echo /dev/$(grep -lx $1 /sys/block/nvme*/nsid | cut -d/ -f4); }
      same=$(drive 1) other=$(drive 2)
      btrkit zones copy before-wrap.img $same
      btrkit batch $same script
      btrkit zones reclaim --threshold 60 $same
      btrkit zones copy $same back.img
      blkzone report $same > back.report
      judge $same zns

      btrkit zones copy before-wrap.img $other
      judge $other refitted

      mkdir /sys/kernel/config/nullb/smr
      for setting in blocksize=4096 memory_backed=1 zoned=1 size=256 zone_size=4 zone_nr_conv=4 power=1; do
        echo \${setting#*=} > /sys/kernel/config/nullb/smr/\${setting%=*}
      done
      btrkit mkfs --rootdir source /dev/smr
      judge /dev/smr smr

      PYTHONPATH=${TOOLS} /usr/bin/python3 -B -c '${MOUNT_MIRRORS}'`,
      folder,
      drives,
    );
    const read = (name) => readFileSync(join(folder, name), 'utf8');
    const seen = (name) => loadListing(join(folder, `${name}.jsonl`));
    const back = [join(folder, 'back.img')];
    assert.doesNotMatch(read('guest.dmesg'), /BTRFS.*(error|critical|warning)|WARNING:|I\/O error/);
    assertClean(back);
    assert.deepEqual(logStates(back), ['in-use', 'full']);
    assert.deepEqual(listImages(back), seen('zns'));
    assert.deepEqual(listImages([join(folder, 'before-wrap.img')]), seen('refitted'));
    assert.deepEqual(listImages(mirrored), seen('mirrored'));
    const big = (name) => seen(name).find(({ path }) => path === '/big').sha256;
    assert.equal(big('smr'), big('zns'));
    const counts = Object.values(survey(back).totals).flatMap(({ used, unusable }) => [used, unusable]);
    assert.deepEqual(counts, read('zns.counts').trim().split('\n').map(Number));
    // What the pointer of a full zone reads is up to the drive.
    const zoneLines = (name) => read(name).replace(/^#.*\n|wptr \w+(?=.*\(fu\))/gm, '');
    assert.equal(zoneLines('back.img.zones'), zoneLines('back.report'));
  });
});
