// Many servers still run Linux 6.1. It judges a sample of what the other tests put before 6.12.
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { mkfs, open, replay } from '../../dist/index.js';
import { makeSample } from '../mkfs/sources.js';
import { listImages } from '../support/core.js';
import { edit } from '../support/edits.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { noise } from '../support/random.js';
import { Jury, listFolder } from './guest.js';

function onWarning() {}

const LAYOUTS = {
  defaults: [1, {}],
  'RAID5 with other features': [3, { data: 'raid5', compress: 'zstd', checksum: 'xxhash', features: ['bgt,quota'] }],
  zoned: [1, { features: ['zoned'], zoneSize: 8 * MIB, zoneCapacity: 6 * MIB, maxActiveZones: 14 }],
};

function change(image) {
  image.createSubvolume('/home');
  image.writeFile('/home/noise', noise(300_000, 1));
  image.writeFile('/home/text', 'text '.repeat(50_000), { compress: 'lzo' });
  image.snapshot('/home', '/before');
  image.write('/home/noise', noise(9000, 2), 70_000);
  image.rename('/home/text', '/home/renamed');
  image.defrag('/home/noise');
}

test('Linux 6.1 shows what mkfs, edits and replay write, and replays our log', (t) => {
  const jury = new Jury(t, { kernel: '6.1' });
  const rootdir = join(scratchFolder(t), 'source');
  makeSample(rootdir);
  for (const [name, [devices, options]] of Object.entries(LAYOUTS)) {
    const folder = scratchFolder(t);
    const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
    mkfs(paths, { size: 192 * MIB, rootdir, onWarning, ...options });
    if (devices === 1) jury.add(`mkfs, ${name}`, paths, listFolder(rootdir));
    edit(paths, change);
    const image = open(paths, { write: true, onWarning });
    image.appendFile('/home/renamed', noise(20_000, 3));
    image.fsync('/home/renamed');
    image.abort();
    jury.add(`edits and a log, ${name}`, paths, listImages(paths), { replays: true });
  }
  for (const name of ['crash/several-subvolumes', 'crash/rename-chain', 'zoned/crash-overwrite']) {
    const paths = unpackFixture(name, scratchFolder(t));
    replay(paths, { onWarning });
    jury.add(name, paths, fixtureListing(name));
  }
  jury.assertAllPass();
});
