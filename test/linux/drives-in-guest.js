// The part of drives.linux.js that runs in the guest. It is one process, since Node starts slowly there.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { GIB, MIB } from '../../dist/core/base/numbers.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { readBytes } from '../../dist/core/device/device.js';
import { FileDevice } from '../../dist/core/device/files/file-device.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { undoChanges } from '../../dist/core/device/wrappers/undo/roll-back.js';
import { replayImage } from '../../dist/core/ops/replay/replay-image.js';
import { readSource } from '../support/core.js';
import { readAt } from '../support/raw-images.js';

function sh(command) {
  return execFileSync('sh', ['-ec', command], { encoding: 'utf8' }).trim();
}

function loop(file, size, options = '') {
  return sh(`truncate -s ${size} ${file}; losetup -f --show ${options} ${file}`);
}

function sizesOf(source) {
  const { listing, said } = readSource(source);
  return { said, sizes: Object.fromEntries(listing.slice(1).map(({ path, size }) => [path, size])) };
}

function refusal(path) {
  try {
    openDevices({ paths: [path] }, 'write')[0].close();
    return 'opened';
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

const cases = {
  'direct transfers stay whole across 2 GiB and 4 GiB'() {
    for (const sectorSize of [512, 4096]) {
      const path = loop(`large-${sectorSize}`, '5G', `-b ${sectorSize}`);
      for (const direct of [true, false]) {
        const device = FileDevice.open(path, { writable: true, direct });
        assert.deepEqual([device.size, device.sectorSize], [5 * GIB, sectorSize]);
        for (const offset of [2 * GIB - 70_001, 4 * GIB - 513, 5 * GIB - 100_003]) {
          const bytes = Buffer.alloc(100_003, `${offset}${direct}`);
          device.write(bytes, offset);
          device.flush();
          assert.ok(
            readAt(`large-${sectorSize}`, offset - 1, bytes.length + 1).equals(Buffer.concat([Buffer.of(0), bytes])),
          );
          assert.ok(readBytes(device, offset + 1, bytes.length - 2).equals(bytes.subarray(1, -1)));
        }
        device.close();
      }
    }
  },

  'a crashed RAID1 on sectors of 512 and 4096 is replayed and undone, directly'() {
    const paths = [sh('losetup -f --show -b 512 1.img'), sh('losetup -f --show -b 4096 2.img')];
    const source = { paths, direct: true };
    const before = readSource(source);
    assert.ok(replayImage({ ...source, undoFile: 'undo' }, silentObserver).hadLog);
    undoChanges('undo', source, silentObserver);
    assert.deepEqual(readSource(source).volume.superblock, before.volume.superblock);
    replayImage(source, silentObserver);
    sh(
      `btrfs check ${paths[0]} >/dev/null 2>&1; mount -o ro,rescue=nologreplay,device=${paths[1]} ${paths[0]} /mnt/fs`,
    );
    const files = before.listing.filter(({ type }) => type === 'file');
    assert.ok(files.length > 0);
    for (const { path, sha256 } of files) assert.equal(sh(`sha256sum </mnt/fs${path}`).slice(0, 64), sha256);
    for (const path of [...paths, '1.img', '2.img']) assert.match(refusal(path), /^EBUSY: .* is in use: .*mounted/);
    assert.match(readSource(source).said, /may change while it is read/);
    sh('umount /mnt/fs');
    assert.equal(refusal('2.img'), 'opened');
    const [held] = openDevices({ paths: [paths[0]] }, 'write');
    for (const path of [paths[0], '1.img']) assert.match(refusal(path), /^EBUSY/);
    held.close();
  },

  'a mounted partition guards its disk and the file behind it'() {
    sh(`truncate -s 130M disk; echo '2048,,L' | sfdisk -q disk`);
    const disk = sh('losetup -f --show -P disk');
    sh(`mkfs.btrfs -q -K ${disk}p1 >/dev/null; mount ${disk}p1 /mnt/fs; echo hello >/mnt/fs/file`);
    for (const path of ['disk', disk, `${disk}p1`]) assert.match(refusal(path), /^EBUSY: .*p1 is mounted on \/mnt\/fs/);
    sh('umount /mnt/fs');
    for (const path of [disk, `${disk}p1`])
      assert.deepEqual(sizesOf({ paths: [path], direct: true }).sizes, { '/file': 6 });
  },

  'a sprout is read with its seed, in either order'() {
    const [seed, sprout] = [loop('seed', '128M'), loop('sprout', '256M')];
    sh(`mkfs.btrfs -q -K ${seed} >/dev/null; mount ${seed} /mnt/fs; seq 30000 >/mnt/fs/old; umount /mnt/fs; btrfstune -S 1 ${seed}
      mount -o ro ${seed} /mnt/fs; btrfs device add -K ${sprout} /mnt/fs; mount -o remount,rw /mnt/fs
      seq 20000 >/mnt/fs/new; umount /mnt/fs`);
    for (const paths of [
      [seed, sprout],
      [sprout, seed],
    ])
      assert.deepEqual(sizesOf({ paths }), { said: '', sizes: { '/new': 108894, '/old': 168894 } });
    assert.deepEqual(sizesOf({ paths: [seed] }).sizes, { '/old': 168894 });
    assert.match(readSource({ paths: [sprout] }, () => {}).said, /device 1 \(UUID [-\da-f]{36}\) is missing/);
    sh('cp --sparse=always seed sprout /mnt/work');
  },

  'a stale device is not believed, even for data without checksums'() {
    const paths = [loop('stale', '128M'), loop('fresh', '128M')];
    sh(`mkfs.btrfs -q -K -d raid1 -m raid1 ${paths.join(' ')} >/dev/null
      mount -o nodatacow,device=${paths[0]} ${paths[1]} /mnt/fs; yes old | head -c 64k >/mnt/fs/file; umount /mnt/fs
      cp --sparse=always stale before
      mount -o nodatacow,device=${paths[0]} ${paths[1]} /mnt/fs; yes new | head -c 64k 1<>/mnt/fs/file; umount /mnt/fs`);
    const contents = (fs) => fs.reader(fs.resolve('/file')).read(0, MIB).toString();
    const { listing, said } = readSource({ paths: ['before', paths[1]] }, contents);
    assert.equal(listing, 'new\n'.repeat(16384));
    assert.match(said, /before \(device 1, UUID .*\) is stale/);
  },
};

const verdicts = {};
process.chdir('/mnt/tmp');
sh('cp --sparse=always /mnt/work/1.img /mnt/work/2.img .');
for (const [name, run] of Object.entries(cases)) {
  try {
    run();
    verdicts[name] = '';
  } catch (error) {
    verdicts[name] = error.stack;
    if (readFileSync('/proc/mounts', 'utf8').includes('/mnt/fs')) sh('umount /mnt/fs');
  }
}
writeFileSync('/mnt/work/verdicts.json', JSON.stringify(verdicts));
