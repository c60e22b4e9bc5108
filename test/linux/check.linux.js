// Linux is interrupted in the middle of long jobs. What it leaves is sound, and check must not call it damaged.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType, key, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { checkHarmed, codesOf } from '../check/harm.js';
import { assertClean } from '../support/check.js';
import { scratchFolder } from '../support/images.js';
import { runInGuest } from './guest.js';

// The file systems are files on another btrfs, so that a reflink catches what a power cut at that moment would leave.
const SCRIPT = `
fill() { /usr/bin/python3 -c "
for i in range($2):
    with open(f'$1/file-{i}', 'wb') as f: f.write(b'x' * (2000 if i % 8 else 9000))"; }
start() { truncate -s $1 live; mkfs.btrfs -qf -n 4k -m single live >/dev/null; mount -o loop,$2 live m; btrfs -q subvolume create m/one; }
stop() { touch stop; wait; umount m; rm live stop; }
repeat() { until [ -e stop ]; do "$@"; done & }
catch() {
  until cp --reflink=always live copy && btrfs inspect-internal dump-tree -t root copy | grep -E "$2" >/dev/null; do :; done
  cp --sparse=always copy /mnt/work/$1.img
}
mount /dev/vda /mnt/fs; cd /mnt/fs; mkdir m

start 2G clear_cache,space_cache=v1; fill m/one 20; fallocate -l 1m m/one/allocated; cp --reflink m/one/allocated m/one/clone
xfs_io -c 'pwrite 4k 8k' m/one/allocated >/dev/null; mkdir m/gone; exec 3<m/one/file-8 4<m/gone; rm m/one/file-8; rmdir m/gone
sync -f m; catch orphans ROOT_ITEM; exec 3<&- 4<&-; stop

start 300M noatime; btrfs quota enable m; fill m/one 200; btrfs -q subvolume snapshot m/one m/two; fill m/two 50
repeat btrfs -q balance start --full-balance m; repeat sync -f m
catch balancing 'TREE_RELOC ROOT_ITEM [0-9]'; stop

# An unmount stops a deletion where it is. With a cold cache, that takes long enough to be stopped.
start 300M noatime; fill m/one 200
until btrfs inspect-internal dump-tree -t root live | grep -E 'drop_progress key .[1-9]' >/dev/null; do
  mountpoint -q m || mount -o loop live m
  btrfs -q subvolume snapshot m/one m/two; fill m/two 1200; umount m; mount -o loop live m
  /usr/bin/python3 -c "
import ctypes, fcntl, os, time
os.system('btrfs -q subvolume delete -c m/two')
BTRFS_IOC_SYNC = 0x9408
fd = os.open('m', os.O_RDONLY); fcntl.ioctl(fd, BTRFS_IOC_SYNC); os.close(fd)
time.sleep(0.05); ctypes.CDLL(None).umount(b'm')"
done
cp --sparse=always live /mnt/work/dropping.img
`;

/** A block group gets the cache of another, and so free space that is not its own. */
function borrowCache(h) {
  const headers = [...h.forest.tree(TreeId.ROOT).itemsOfType(ObjectId.FREE_SPACE, 0)];
  const first = [...h.volume.chunks].find(({ start }) => headers.every((item) => item.key.offset !== start));
  h.leaf(TreeId.ROOT, headers[0].key, (leaf, slot) => leaf.setKey(slot, key(ObjectId.FREE_SPACE, 0, first.start)));
}

test('a deletion, a balance and orphans that were cut off are no damage', (t) => {
  const folder = scratchFolder(t);
  const [outer, orphans, ...others] = ['outer', 'orphans', 'balancing', 'dropping'].map((name) =>
    join(folder, `${name}.img`),
  );
  writeFileSync(outer, '');
  truncateSync(outer, 2 ** 32);
  execFileSync('mkfs.btrfs', ['-q', outer]);
  runInGuest(SCRIPT, folder, ['--disk', outer]);
  assert.match(execFileSync('btrfs', ['inspect-internal', 'dump-tree', orphans], { encoding: 'utf8' }), /ORPHAN_ITEM/);
  for (const image of [orphans, ...others]) assertClean([image]);
  // Only block groups as large as these get a space cache v1.
  const harmed = (harm) => codesOf(checkHarmed([orphans], harm, { readData: false }));
  const isCacheFile = (item) => item.key.objectid >= ObjectId.FIRST_FREE;
  const spoilMode = (h) =>
    h.set(TreeId.ROOT, h.find(TreeId.ROOT, ItemType.INODE_ITEM, isCacheFile), InodeItem, { mode: 0o100777 });
  assert.deepEqual(harmed(spoilMode), ['space-cache']);
  assert.deepEqual(harmed(borrowCache), ['space-cache']);
});
