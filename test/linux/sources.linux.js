// Archives and folders as real programs make them.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { BTRKIT } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { listFolder, runInGuest } from './guest.js';

function bash(script, cwd) {
  const prelude = `btrkit() { '${process.execPath}' '${BTRKIT}' "$@"; }`;
  const env = { ...process.env, LC_ALL: 'C.UTF-8' };
  return execFileSync('bash', ['-euo', 'pipefail', '-c', `${prelude}\n${script}`], {
    cwd,
    env,
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

/** Part of this machine, and paths and link targets with a slash at each place near the end of a header's field. */
const MAKE_TREE = String.raw`
  mkdir tree && cp -a /etc /usr/share/git-core tree && cp -a "$(python3 -c 'import email; print(*email.__path__)')" tree
  cd tree
  for length in $(seq 94 101) $(seq 150 157); do
    d=$(printf "%0*d" $length 0); mkdir $d
    { head -c 1024 /dev/zero; echo $length; } > $d/file; ln $d/file link$length; ln -s $d/file symlink$length
  done
  mknod null c 1 3; mkfifo fifo; truncate -s 3M hole sparse; echo data | dd of=sparse bs=1M seek=1 conv=notrunc status=none
  echo a > shared; chmod 640 shared; setfacl -m u:1234:rw,u:daemon:r shared
  echo b > masked; chmod 660 masked; setfacl -m g:1234:rw masked; chmod 2600 masked
  mkdir handed; setfacl -m u:1234:rx,d:g:4321:rw handed; mkdir only-default; setfacl -m d:o::- only-default
  setfattr -n 'user.a b=c%d' -v 0x000aff shared; chown 3000000:42 shared
  find . -exec touch -hd @1500000000 {} +; touch -d @-86400 shared
`;

const byPython = (format) =>
  `python3 -c "import tarfile; t = tarfile.open('a.tar', 'w', format=tarfile.${format}_FORMAT); t.add('tree', '.'); t.close()"`;

test('archives of GNU tar, bsdtar, Python and restore give the tree that they were made of', (t) => {
  const folder = scratchFolder(t);
  bash(MAKE_TREE, folder);
  const whole = listFolder(join(folder, 'tree'));
  const bare = whole.map((entry) => Object.fromEntries(Object.entries(entry).filter(([key]) => key !== 'xattrs')));
  for (const [command, expected] of [
    ["tar -C tree -cSf a.tar --xattrs --xattrs-include='*' --acls -V label .", whole],
    ['tar -C tree -cSf a.tar --xattrs --sparse-version=0.1 .', whole],
    ['tar -C tree -cSf a.tar --format=gnu -V label -g snapshot .', bare],
    ['tar -C tree -cSf a.tar --format=oldgnu .', bare],
    ['bsdtar -C tree -cf a.tar .', whole],
    ['{ bsdtar -C tree -czf - --exclude ./etc .; bsdtar -C tree -czf - ./etc; } > a.tar', whole],
    ['{ bsdtar -C tree --zstd -cf - --exclude ./etc .; bsdtar -C tree --zstd -cf - ./etc; } > a.tar', whole],
    [byPython('PAX'), bare],
    [byPython('GNU'), bare],
    ['btrkit mkfs -r tree own.img && btrkit restore --tar own.img - > a.tar', whole],
  ]) {
    bash(`rm -f a.img a.tar; ${command}; btrkit mkfs --from-tar a.tar a.img; btrfs check a.img`, folder);
    assert.deepEqual(listImages([join(folder, 'a.img')]), expected, command);
  }
  bash("mkdir out; tar -C out -xpf a.tar --xattrs --xattrs-include='*'", folder);
  assert.deepEqual(listFolder(join(folder, 'out')), whole);

  // What ustar can hold: it splits a long path at a slash.
  const select = "find . -regextype egrep -regex './0{1,153}' -printf '%p/file\\n'";
  for (const program of ['tar', 'bsdtar']) {
    bash(`cd tree; ${select} | ${program} --format=ustar -cf ../a.tar -T -`, folder);
    bash('btrkit mkfs -f --from-tar a.tar a.img', folder);
    const files = listImages([join(folder, 'a.img')]).filter(({ type }) => type === 'file');
    assert.equal(files.length, 12);
    for (const { path, size } of files) assert.equal(Number(size), 1025 + String(path.length - 6).length);
  }
});

test('put and cp lay a tree over hard links and symlinks as cp -a does', (t) => {
  const folder = scratchFolder(t);
  bash(
    `mkdir base over; cd base
    for name in box lone twin; do echo $name > $name; done
    ln box ls; ln box kept; ln box cat; ln twin twin2; ln -s lone to-lone; ln -s box to-box; ln box now-symlink
    cd ../over
    for name in ls to-lone to-box twin twin2; do echo new $name > $name; done
    ln ls cat; ln -s box now-symlink
    cd ..
    btrkit mkfs -b 64M -r base put.img; btrkit put -r --preserve put.img over/. /
    btrkit mkfs -b 64M -r base cp.img; btrkit put -r --preserve cp.img over /over
    btrkit cp -a cp.img /over/. /; btrkit rm -r cp.img /over
    cp -a over/. base`,
    folder,
  );
  for (const image of ['put.img', 'cp.img'])
    assert.deepEqual(listImages([join(folder, image)]), listFolder(join(folder, 'base')));
});

test('preallocated space is no hole, whatever the page cache holds, and Linux swaps to such a file', (t) => {
  const folder = scratchFolder(t);
  bash(
    `mkdir tree; cd tree
    fallocate -l 40M swap; chmod 600 swap; mkswap -q swap
    truncate -s 9M part; for at in $(seq 300); do fallocate -o $((at * 16))K -l 8K part; done
    echo data | dd of=part bs=4K seek=5 conv=notrunc status=none
    sync swap part; cd ..
    export SOURCE_DATE_EPOCH=1700000000
    build() {
      btrkit mkfs -q -b 200M -U 5b1e7a52-7c0e-4a56-9d7b-3f2a6c1d8e90 -r tree --inode-flags nodatacow:swap \\
        --compress zstd --dedupe $1
    }
    for name in swap part; do dd if=tree/$name iflag=nocache count=0 status=none; done
    build cold.img; cat tree/* > /dev/null; build warm.img; cmp cold.img warm.img
    dd if=tree/swap iflag=nocache count=0 status=none
    btrkit mkdir cold.img /put; btrkit chattr cold.img +C /put; btrkit put --preserve cold.img tree/swap tree/part /put`,
    folder,
  );
  const script = `mount /dev/vda /mnt/fs; cd /mnt/fs
    for file in swap put/swap; do swapon $file; swapoff $file; done
    stat -c %b part put/part; cd /; umount /mnt/fs`;
  assert.match(runInGuest(script, folder, ['--disk', 'cold.img']), /^4800\s+4800$/m);
});
