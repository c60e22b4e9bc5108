// File systems with a raid stripe tree, and data that lies where a drive put it.
import assert from 'node:assert/strict';
import { closeSync, mkdirSync, openSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { beginTransaction } from '../../dist/core/session/open.js';
import { StripeExtents } from '../../dist/core/tree/stripe-extents.js';
import { stripeAt } from '../../dist/core/volume/layout.js';
import { mkfs } from '../../dist/index.js';
import { checkImages } from './check.js';
import { withForest } from './core.js';
import { edit } from './edits.js';
import { scratchFolder } from './images.js';
import { noise } from './random.js';

/** By data profile: the number of devices, and the profile of the metadata. */
export const PROFILES = {
  dup: [1, 'dup'],
  raid0: [3, 'raid1'],
  raid1: [2, 'raid1'],
  raid1c3: [3, 'raid1c3'],
  raid1c4: [4, 'raid1c4'],
  raid10: [4, 'raid10'],
};
export const ON_ZONES = {
  features: ['zoned'],
  size: 96 * MIB,
  zoneSize: 4 * MIB,
  zoneCapacity: MIB,
  maxActiveZones: 14,
};
export const ON_ORDINARY = { features: ['raid-stripe-tree'], size: 128 * MIB };

/** What `stripedImages` starts with. */
export const FILES = {
  '/large': noise(1300 * KIB + 5, 1),
  '/medium': noise(200 * KIB, 2),
  '/alike': Buffer.alloc(72 * KIB, 7),
  '/sector': noise(4 * KIB, 3),
};

/** Returns the paths. */
export function stripedImages(t, data, options = ON_ZONES) {
  const folder = scratchFolder(t);
  const [devices, metadata] = PROFILES[data];
  const rootdir = join(folder, 'source');
  mkdirSync(rootdir);
  for (const [path, bytes] of Object.entries(FILES)) writeFileSync(join(rootdir, path), bytes);
  const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
  mkfs(paths, { data, metadata, nodeSize: 4 * KIB, rootdir, onWarning() {}, ...options });
  return paths;
}

/** Each kind of edit that adds or frees data. Returns the contents of the files afterwards. */
export function editData(paths) {
  const files = { ...FILES, '/packed': Buffer.from('text '.repeat(60_000)), '/raw': noise(100 * KIB, 5) };
  files['/large'] = Buffer.from(FILES['/large']).fill(9, 60 * KIB, 140 * KIB);
  files['/medium'] = FILES['/medium'].subarray(0, 70_000);
  files['/clone'] = FILES['/large'];
  delete files['/sector'];
  edit(paths, (image) => {
    image.writeFile('/clone', '');
    image.cloneRange('/large', '/clone');
    image.write('/large', Buffer.alloc(80 * KIB, 9), 60 * KIB);
    image.truncate('/medium', 70_000);
    image.writeFile('/packed', files['/packed'], { compress: 'zstd' });
    image.writeFile('/raw', noise(90 * KIB, 4));
    image.writeFile('/raw', files['/raw']);
    image.rm('/sector');
  });
  edit(paths, (image) => image.defrag('/large'));
  return files;
}

export function stripeExtentsOf(paths) {
  return withForest(paths, 'read', (forest) => [...StripeExtents.of(forest).within(0, Number.MAX_SAFE_INTEGER)]);
}

/** Commits what `change` does to the stripe extents. */
export function changeStripeExtents(paths, change) {
  withForest(paths, 'write', (forest) => {
    const transaction = beginTransaction(forest);
    change(StripeExtents.of(forest), forest);
    transaction.commit();
  });
}

/** Behind the back of any zones. */
export function accessPlace(paths, { devid, offset }, bytes, access = writeSync) {
  const fd = openSync(paths[devid - 1], 'r+');
  access(fd, bytes, 0, bytes.length, offset);
  closeSync(fd);
  return bytes;
}

/** Puts the data of each zone into another order, and that of mirrors into different ones, as zone append may. */
export function reorderZones(paths) {
  const moves = [];
  changeStripeExtents(paths, (stripes, { volume }) => {
    for (const chunk of volume.chunks) {
      const extents = [...stripes.within(chunk.start, chunk.start + chunk.length)];
      chunk.stripes.forEach(({ offset }, stripe) => {
        const copies = extents.flatMap(({ start, end, strides }) =>
          strides.filter((place) => stripeAt(chunk, place) === stripe).map((place) => ({ place, length: end - start })),
        );
        for (const { place, length } of stripe % 2 ? [...copies.slice(1), ...copies.slice(0, 1)] : copies.reverse()) {
          moves.push([place, accessPlace(paths, place, Buffer.alloc(length), readSync)]);
          place.offset = offset;
          offset += length;
        }
      });
      for (const extent of extents) stripes.put(extent);
    }
  });
  for (const [place, bytes] of moves) accessPlace(paths, place, bytes);
}

/** Not even a warning. */
export function assertSpotless(paths) {
  assert.deepEqual(checkImages(paths).findings, []);
}
