// Small file systems that have every kind of item, with a list of their tree blocks.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { TreeDump } from '../../dist/core/ops/dump/trees/tree-dump.js';
import { TreeBlock } from '../../dist/core/format/tree-block.js';
import { pieceAt } from '../../dist/core/volume/layout.js';
import { mkfs, open } from '../../dist/index.js';
import { withForest } from '../support/core.js';
import { unpackFixture } from '../support/images.js';
import { Disk, Machine } from '../support/machine.js';

const MADE = {
  plain: [1, { size: 24 * MIB, metadata: 'single', features: ['quota', 'block-group-tree'] }],
  old: [1, { size: 24 * MIB, metadata: 'single', features: ['^no-holes', '^skinny-metadata', '^free-space-tree'] }],
  raid: [3, { size: 24 * MIB, data: 'raid5', metadata: 'raid1' }],
  zoned: [1, { size: 48 * MIB, features: ['zoned'], zoneSize: 4 * MIB, zoneCapacity: MIB }],
};
const BY_LINUX = ['crash/space-cache-v1', 'crash/punched-holes-explicit'];

function furnish(image, { zoneSize }) {
  image.createSubvolume('/home');
  image.mkdir('/home/a/b/c', { recursive: true });
  for (let index = 0; index < 8; index++) image.writeFile(`/home/a/${index}`, Buffer.alloc(1 + 900 * index, index + 1));
  for (const compress of ['zlib', 'lzo', 'zstd']) {
    image.writeFile(`/${compress}`, 'text '.repeat(3000), { compress });
    image.writeFile(`/${compress}-inline`, 'text '.repeat(300), { compress });
  }
  image.write('/sparse', 'end', MIB);
  if (!zoneSize) image.fallocate('/sparse', 0, 16 * KIB);
  image.cp('/home/a/7', '/clone');
  image.link('/zlib', '/second name');
  image.symlink('home/a', '/link');
  image.setXattr('/home/a', 'user.note', 'value');
  image.commit();
  image.snapshot('/home', '/snapshot');
  image.commit();
  image.appendFile('/home/a/6', 'more');
  image.commit();
}

function writeLog(image) {
  image.appendFile('/home/a/5', Buffer.alloc(9000, 5));
  image.rename('/home/a/2', '/home/a/b/moved');
  image.unlink('/home/a/3');
  image.setXattr('/home/a/5', 'user.logged', 'value');
  image.mkdir('/new');
  image.writeFile('/new/file', 'text '.repeat(2000), { compress: 'lzo' });
  image.link('/lzo', '/new/link');
  for (const path of ['/home/a/5', '/home/a/b/moved', '/home/a', '/new']) image.fsync(path);
}

function make(folder, devices, options) {
  const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
  const machine = new Machine(new Map(paths.map((path) => [path, new Disk(path, 0)])));
  machine.run(() => {
    mkfs(paths, { nodeSize: 4 * KIB, ...options });
    const image = open(paths, { write: true, onWarning() {} });
    furnish(image, options);
    writeLog(image);
    image.abort();
  });
  return machine;
}

/** Each block has the `places` of its copies, as a path and an offset. */
function surveyed(machine) {
  const paths = [...machine.disks.keys()];
  return machine.run(() =>
    withForest(paths, 'read', (forest) => {
      const { chunks, members, checksum } = forest.volume;
      const blocks = [...new TreeDump(forest, {}).trees()]
        .filter(({ block }) => block)
        .map((part) => new TreeBlock(Buffer.from(part.block)))
        .map((block) => {
          const { places } = pieceAt(chunks.at(block.address), block.address);
          return { block, places: places.map(({ devid, offset }) => [members.get(devid).device.name, offset]) };
        });
      const keys = blocks.flatMap(({ block }) => Array.from({ length: block.count }, (_, slot) => block.key(slot)));
      const addresses = blocks.map(({ block }) => block.address);
      const words = [...new Set([...addresses, ...keys.map(({ objectid }) => objectid)])];
      return { machine, paths, checksum, blocks, addresses, words, types: [...new Set(keys.map(({ type }) => type))] };
    }),
  );
}

/** By name. Each is made when it is first asked for. */
export class Specimens {
  static NAMES = [...Object.keys(MADE), ...BY_LINUX];
  made = new Map();

  constructor(folder) {
    this.folder = folder;
  }

  get(name) {
    if (!this.made.has(name)) {
      const folder = join(this.folder, name);
      mkdirSync(folder, { recursive: true });
      this.made.set(
        name,
        surveyed(MADE[name] ? make(folder, ...MADE[name]) : Machine.ofFiles(unpackFixture(name, folder))),
      );
    }
    return this.made.get(name);
  }
}
