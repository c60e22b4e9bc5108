// A small file system with two-level trees, a snapshot, quotas, and items of many types.
import assert from 'node:assert/strict';
import { deflateSync } from 'node:zlib';
import { btrkit } from '../support/cli.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

function draw(sketch) {
  const folder = sketch.add(TOP, 'folder', 'dir', { xattrs: { 'user.note': Buffer.from('kept') } });
  sketch.small(folder, 'small', 'hello');
  sketch.small(TOP, 'link', 'folder', { kind: 'symlink' });
  sketch.add(folder, 'fifo', 'fifo');
  const file = (name, sectors, stored = sectors) =>
    sketch.add(TOP, name, 'file', { size: sectors * SECTOR, byteCount: stored * SECTOR });
  const sparse = file('sparse', 5, 4);
  sketch.extent(sparse, 0, 2 * SECTOR, sketch.data(Buffer.alloc(2 * SECTOR, 1)));
  sketch.extent(sparse, 2 * SECTOR, 3 * SECTOR, {});
  sketch.extent(sparse, 3 * SECTOR, 5 * SECTOR, sketch.data(Buffer.alloc(2 * SECTOR, 2)));
  const packed = sketch.data(deflateSync(Buffer.alloc(3 * SECTOR, 3)));
  sketch.extent(file('packed', 3), 0, 3 * SECTOR, { ...packed, compression: 1, ramBytes: 3 * SECTOR });
  // More references and names than fit into one item.
  const shared = sketch.data(Buffer.alloc(SECTOR, 4));
  for (let clone = 0; clone < 12; clone++) sketch.extent(file(`clone-${clone}`, 1), 0, SECTOR, shared);
  const linked = sketch.small(folder, 'linked', 'many names');
  for (let name = 0; name < 16; name++) sketch.link(folder, String(name).padEnd(250, '-'), linked);
}

/** Gives the path of the image. */
export function makeSpecimen(t) {
  const { image } = sketchImage(t, draw, { size: 64 << 20, metadata: 'single', features: ['quota,^no-holes'] });
  for (const args of [
    ['subvolume', 'snapshot', image, '/', '/snapshot'],
    ['subvolume', 'create', image, '/folder/volume'],
    ['touch', image, '/packed', '/folder/volume/file'],
  ]) {
    const { status, stderr } = btrkit(args);
    assert.equal(status, 0, stderr);
  }
  return image;
}
