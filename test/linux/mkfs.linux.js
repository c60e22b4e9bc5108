import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { build, makeSample } from '../mkfs/sources.js';
import { BTRKIT } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { Jury, listFolder, runInGuest } from './guest.js';

const NOBODY = { uid: 65534, gid: 65534 };

function bash(script, cwd) {
  return execFileSync('bash', ['-euc', script], { cwd, encoding: 'utf8', stdio: 'pipe' });
}

/** Part of this machine's root file system, with one of each thing that a larger one has. */
const MAKE_ROOT = String.raw`
  mkdir -p root/{dev,usr/lib,var/log} && cp -a /etc root && cp -a /usr/sbin root/usr && cd root
  mknod -m 666 dev/null c 1 3; mknod dev/sda b 259 70000; mkfifo dev/initctl; ln -s usr/sbin sbin
  echo ping > usr/ping; chown 3000000:42 usr/ping; chmod 6755 usr/ping; ln usr/ping usr/lib/ping6
  setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 usr/ping
  setfacl -m u:1234:rx,d:g:4321:rw var/log; setfattr -n user.note -v 0x000aff .
  for at in $(seq 30); do echo $at | dd of=var/log/lastlog bs=100k seek=$at conv=notrunc status=none; done
  truncate -s 9G var/log/lastlog
  long=$(printf 'caf\351%0200d' 0); mkdir $long; touch -d '1960-01-01 00:00:00.25' $long/$long; ln -s $long/$long far
`;

/** The program, from a copy if the checkout is closed to other users. */
function programForNobody(folder) {
  if (spawnSync('test', ['-r', BTRKIT], NOBODY).status === 0) return BTRKIT;
  const parts = 'bin dist node_modules package.json oclif.manifest.json';
  bash(
    `mkdir ${folder}/btrkit && cp -rL ${parts} ${folder}/btrkit && chmod -R a+rX ${folder}/btrkit`,
    dirname(dirname(BTRKIT)),
  );
  return join(folder, 'btrkit/bin/run.js');
}

test('Linux shows what tar x does, for an image built without root; and a folder in unusual layouts', (t) => {
  const folder = scratchFolder(t);
  const jury = new Jury(t);
  fs.chmodSync(folder, 0o777);
  bash(MAKE_ROOT, folder);
  const program = programForNobody(folder);
  const attributes = "--xattrs --xattrs-include='*' --acls";
  for (const [name, create, flags] of [
    ['pax', `--format=pax ${attributes} -z`, ['--compress', 'zstd', '--dedupe']],
    ['gnu', '--format=gnu --zstd', []],
    ['pax-0.0', '--format=pax --sparse-version=0.0 --acls --exclude=./usr/sbin', ['-M']],
  ]) {
    bash(`tar -C root -cSf ${name}.tar --numeric-owner ${create} .`, folder);
    bash(`mkdir ${name} && tar -C ${name} -xpf ${name}.tar --numeric-owner ${attributes}`, folder);
    const input = fs.readFileSync(join(folder, `${name}.tar`));
    execFileSync(process.execPath, [program, 'mkfs', '--from-tar', '-', ...flags, `${name}.img`], {
      cwd: folder,
      input,
      ...NOBODY,
    });
    jury.add(name, [join(folder, `${name}.img`)], listFolder(join(folder, name)));
  }

  const rootdir = makeSample(join(folder, 'sample'));
  bash('cp -a ../root/dev ../root/var ../root/usr/ping . && cp a/b/text twin && rm link', rootdir);
  bash(`python3 -c "import socket; socket.socket(socket.AF_UNIX).bind('socket')"`, rootdir);
  for (const [index, [count, options]] of [
    [1, { features: ['quota'], subvolumes: ['a', 'ro:a/b'], inodeFlags: ['nodatacow:many'], dedupe: true }],
    [1, { features: ['squota'], subvolumes: ['a'], data: 'dup', compress: 'lzo' }],
    [3, { data: 'raid5', metadata: 'raid1c3', features: ['^skinny-metadata,^no-holes'] }],
    [2, { size: 100 * MIB, dedupe: true }],
  ].entries()) {
    const paths = Array.from({ length: count }, (_, device) => join(folder, `${index}-${device}.img`));
    build(paths, { rootdir, ...options });
    jury.add(JSON.stringify(options), paths, listFolder(rootdir));
  }
  jury.assertAllPass();
});

test('sectors that the guest cannot mount pass btrfs check', (t) => {
  const folder = scratchFolder(t);
  const rootdir = makeSample(join(folder, 'sample'));
  for (const [sectorSize, compress] of [
    [8192, 'zlib'],
    [16384, 'lzo'],
    [65536, 'zstd'],
    [65536, 'no'],
  ]) {
    const name = `${sectorSize}-${compress}`;
    build([join(folder, `${name}.img`)], { rootdir, sectorSize, compress });
    assert.match(bash(`btrfs check --check-data-csum ${name}.img`, folder), /no error found/);
    bash(`mkdir ${name} && btrfs restore -S ${name}.img ${name} && diff -r --no-dereference sample ${name}`, folder);
  }
});

test('the smallest images can be changed, headroom can be filled, a seed sprouts, and a drive is formatted', (t) => {
  const folder = scratchFolder(t);
  const rootdir = makeSample(join(folder, 'sample'));
  for (const [name, options] of Object.entries({
    'least-16k': {},
    'least-4k': { nodeSize: 4096, metadata: 'single' },
    'least-64k': { nodeSize: 65536, features: ['bgt'] },
    'least-mixed': { features: ['mixed-bg'] },
    headroom: { free: 30 * MIB },
    seed: { seeding: true, subvolumes: ['default:a'] },
  })) {
    build([join(folder, `${name}.img`)], { rootdir, ...options });
  }
  bash('truncate -s 300M drive && mkfs.xfs -q drive && echo old | dd of=drive bs=1M seek=200 conv=notrunc', folder);
  const script = `
    cp *.img /mnt/tmp && cd /mnt/tmp
    for image in least-*.img; do
      mount -o loop $image /mnt/fs
      echo new > /mnt/fs/new; sync -f /mnt/fs; rm -r /mnt/fs/many
      umount /mnt/fs
    done
    mount -o loop headroom.img /mnt/fs; head -c 30M /dev/zero > /mnt/fs/filler; mv /mnt/fs/filler /mnt/fs/a
    umount /mnt/fs

    truncate -s 200M sprout
    mount $(losetup -f --show seed.img) /mnt/fs 2> /dev/null; grep -q '/mnt/fs btrfs ro' /proc/mounts
    btrfs device add $(losetup -f --show sprout) /mnt/fs; mount -o remount,rw /mnt/fs
    cp /mnt/fs/b/noise /mnt/fs/copy; cmp /mnt/fs/copy /mnt/work/sample/a/b/noise; umount /mnt/fs

    drive=$(cp --sparse=always /mnt/work/drive . && losetup -f --show drive)
    node ${BTRKIT} mkfs -qf -r /mnt/work/sample/a $drive
    test "$(wipefs -iO TYPE $drive)" = btrfs; cmp -n 4096 -i 200M:0 $drive /dev/zero
    mount $drive /mnt/fs; diff -r /mnt/work/sample/a /mnt/fs; umount /mnt/fs
    dmesg | grep -E 'BTRFS.*(error|critical)|WARNING:' || echo quiet`;
  assert.match(runInGuest(script, folder), /quiet\n$/);
});
