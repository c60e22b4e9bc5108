// What only Linux makes: received backups, and compressed streams that are not as long as their extents.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { CODECS } from '../../dist/core/format/codecs/compression.js';
import { succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { runInGuest } from './guest.js';

/** Each file in `streams` is named CODEC-LENGTH, with the codec's number for BTRFS_IOC_ENCODED_WRITE. */
const WRITE_ENCODED = `
import ctypes, fcntl, os, struct
for name in os.listdir('streams'):
    codec, length = map(int, name.split('-')[:2])
    data = open('streams/' + name, 'rb').read()
    room = ctypes.create_string_buffer(data, len(data))
    vector = ctypes.create_string_buffer(struct.pack('QQ', ctypes.addressof(room), len(data)), 16)
    request = struct.pack('QQqQQQQII64x', ctypes.addressof(vector), 1, 0, 0, length, length, 0, codec, 0)
    fcntl.ioctl(os.open('/mnt/fs/encoded/' + name, os.O_WRONLY | os.O_CREAT), 0x40809440, bytearray(request))
`;
const ENCODED_NUMBERS = { zlib: 1, zstd: 2, lzo: 3 };

test('restore gives the newest backup, a root in use, and encoded writes as Linux reads them', (t) => {
  const folder = scratchFolder(t);
  const image = join(folder, 'disk.img');
  succeeds(['mkfs', '-q', '-b', '256M', image]);
  const streams = join(folder, 'streams');
  mkdirSync(streams);
  for (const codec of CODECS) {
    for (const [length, given] of [
      [32768, 65536],
      [32768, 5000],
      [131072, 131072 + 8192],
      [1000, 3000],
    ]) {
      const stream = codec.compress(Buffer.alloc(given, 'some text, '), 3, 4096);
      writeFileSync(join(streams, `${ENCODED_NUMBERS[codec.name]}-${length}-${given}`), stream);
    }
  }
  writeFileSync(join(folder, 'write.py'), WRITE_ENCODED);
  const script = `
    mount /dev/vda /mnt/fs; mkdir /mnt/fs/{encoded,backups,sent}; /usr/bin/python3 write.py
    ( cd /mnt/fs; btrfs -q subvolume create live; parent=
      for n in 1 2 3; do
        echo $n >live/file; btrfs -q subvolume snapshot -r live sent/$n
        btrfs -q send $parent sent/$n | btrfs -q receive backups; parent="-p sent/$n"
      done
      btrfs -q subvolume snapshot live idle; btrfs -q subvolume snapshot live root; echo new >root/file )
    umount /mnt/fs; mount /dev/vda /mnt/fs; cp -r /mnt/fs/encoded seen; umount /mnt/fs`;
  runInGuest(script, folder, ['--disk', image]);

  const out = join(folder, 'out');
  succeeds(['restore', image, out]);
  assert.deepEqual(readdirSync(out), ['backups', 'encoded', 'live', 'root', 'sent']);
  assert.deepEqual([readdirSync(join(out, 'backups')), readdirSync(join(out, 'sent'))], [['1', '3'], []]);
  for (const name of readdirSync(streams))
    assert.ok(readFileSync(join(out, 'encoded', name)).equals(readFileSync(join(folder, 'seen', name))), name);
  succeeds(['check', image]);
  succeeds(['scrub', image]);
});
