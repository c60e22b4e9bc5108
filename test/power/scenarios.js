// Each writing command, on each layout of devices.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { undoChanges } from '../../dist/core/device/wrappers/undo/roll-back.js';
import { TreeId } from '../../dist/core/format/key.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { pieceAt } from '../../dist/core/volume/layout.js';
import { reclaimZones } from '../../dist/core/ops/zones/reclaim.js';
import { mkfs, open, replay } from '../../dist/index.js';
import { withForest } from '../support/core.js';
import { edit } from '../support/edits.js';
import { Disk, Machine } from '../support/machine.js';
import { noise } from '../support/random.js';

const ZONED = { features: ['zoned'], size: 96 * MIB, zoneSize: 4 * MIB, zoneCapacity: MIB, maxActiveZones: 8 };

export const LAYOUTS = {
  plain: { devices: 1, options: { size: 160 * MIB, features: ['quota'] } },
  raid1: { devices: 2, options: { size: 160 * MIB, data: 'raid1', metadata: 'raid1' } },
  raid5: { devices: 3, options: { size: 160 * MIB, data: 'raid5', metadata: 'raid5' } },
  'zoned image': { devices: 1, options: ZONED },
  'zoned drive': { devices: 1, options: ZONED, asDrives: true },
};

/** With a raid stripe tree. POWER=all tries every command, and not just its `commands`. */
export const STRIPE_LAYOUTS = {
  'zoned RAID10 drives': {
    devices: 4,
    options: { ...ZONED, maxActiveZones: 14, data: 'raid10', metadata: 'raid10', onWarning },
    asDrives: true,
    commands: ['put', 'reclaim'],
  },
  'raid stripe tree': {
    devices: 2,
    options: { size: 160 * MIB, data: 'raid1', features: ['rst'], onWarning },
    commands: ['overwrite', 'defrag', 'replay', 'repair'],
  },
};

function onWarning() {}

function furnish(image) {
  image.createSubvolume('/home');
  image.mkdir('/home/many');
  for (let index = 0; index < 12; index++) image.writeFile(`/home/many/${index}`, noise(300 + 700 * index, index));
  image.writeFile('/home/packed', 'text '.repeat(9000), { compress: 'zstd' });
  for (let index = 0; index < 6; index++) image.write('/pieces', noise(8 * KIB, index), ((index * 5) % 6) * 8 * KIB);
  image.snapshot('/home', '/before');
}

function crash(paths, promise = () => {}) {
  const image = open(paths, { write: true, onWarning });
  try {
    image.writeFile('/logged', noise(20 * KIB, 1));
    image.fsync('/logged');
    promise();
    image.rename('/home/many/3', '/home/moved');
    image.appendFile('/home/moved', noise(9 * KIB, 2));
    image.fsync('/home/moved');
  } finally {
    image.abort();
  }
}

function leaveLog({ paths, layout }) {
  crash(paths);
  if (!Object.values(STRIPE_LAYOUTS).includes(layout)) return;
  // With a raid stripe tree, each fsync of new data has committed.
  const image = open(paths, { write: true, onWarning });
  image.rename('/logged', '/renamed');
  image.fsync('/renamed');
  image.abort();
}

/** Leaves a small file far into the devices, behind room that is free. */
function scatter({ paths, layout }) {
  edit(paths, (image) => {
    image.writeFile('/filler', Buffer.alloc(layout.options.zoneSize ? 3 * MIB + 900 * KIB : 0, 1));
    if (!layout.options.zoneSize) image.fallocate('/filler', 0, (layout.devices === 3 ? 180 : 80) * MIB);
    image.writeFile('/far', noise(40 * KIB, 3));
  });
  edit(paths, (image) => image.rm('/filler'));
}

/** Zeroes every copy of the extent tree's root, and one of the top-level tree's. */
function harm({ paths }, { disks }) {
  withForest(paths, 'read', (forest) => {
    const { chunks, members, nodeSize } = forest.volume;
    const [extent, top] = [TreeId.EXTENT, TreeId.FS].map((id) => {
      const { address } = forest.tree(id).root;
      return pieceAt(chunks.at(address), address).places;
    });
    // With parity, one lost block in a row is all that can be rebuilt.
    for (const { devid, offset } of [...extent, ...top.slice(1)])
      disks.get(members.get(devid).device.name).write(Buffer.alloc(nodeSize), offset);
  });
}

export const repair = ({ paths }, undoFile) => repairImage({ paths, undoFile }, silentObserver);
const editing = (change) => ({ run: (stage) => edit(stage.paths, (image) => change(image, stage)) });
const format = ({ paths, layout, source }) =>
  mkfs(paths, { nodeSize: 4 * KIB, ...layout.options, rootdir: source, force: true });
const replayWithUndo = ({ paths, undoFile }) => replay(paths, { undoFile, onWarning });
export const undo = ({ paths, undoFile }) => undoChanges(undoFile, { paths }, silentObserver);

/** `prepare` runs on a furnished file system, with the power on. */
export const COMMANDS = {
  mkfs: { run: format, formats: true },
  put: editing((image, { source }) => image.put(source, '/home/copy', { recursive: true })),
  overwrite: editing((image) => image.write('/pieces', noise(30 * KIB, 4), 5000)),
  rm: editing((image) => image.rm('/home/many', { recursive: true })),
  snapshot: editing((image) => image.snapshot('/home', '/now')),
  'subvolume delete': editing((image) => image.deleteSubvolume('/before')),
  defrag: editing((image) => image.defrag('/pieces', { compress: 'zlib' })),
  grow: {
    prepare: ({ paths }) => edit(paths, (image) => image.resize('-16M')),
    ...editing((image, { layout }) => image.resize(layout.options.zoneSize ? 'max' : '+32M')),
  },
  shrink: {
    prepare: scatter,
    ...editing((image, { layout }) => image.resize(layout.options.zoneSize ? '44M' : '80M')),
  },
  reclaim: {
    suits: (layout) => layout.options.zoneSize,
    prepare: scatter,
    run: ({ paths }) => withForest(paths, 'write', (forest) => reclaimZones(forest, { threshold: 1 })),
  },
  fsync: { run: ({ paths }, promise) => crash(paths, promise) },
  replay: { prepare: leaveLog, run: ({ paths }) => replay(paths, { onWarning }) },
  'mkdir after a crash': { prepare: leaveLog, ...editing((image) => image.mkdir('/new')) },
  'replay --undo-file': {
    suits: (layout) => !layout.asDrives,
    prepare: leaveLog,
    run: replayWithUndo,
    canBeUndone: true,
  },
  repair: { prepare: harm, run: (stage) => repair(stage), repairs: true },
  'repair --undo-file': {
    suits: (layout) => !layout.asDrives,
    prepare: harm,
    run: (stage) => repair(stage, stage.undoFile),
    repairs: true,
    canBeUndone: true,
  },
  undo: {
    suits: (layout) => !layout.asDrives,
    prepare(stage) {
      leaveLog(stage);
      replayWithUndo(stage);
    },
    run: undo,
    undoes: true,
  },
};

/** A furnished file system on a `machine`, with the names of its files. */
export function setStage(folder, layout) {
  const paths = Array.from({ length: layout.devices }, (_, index) => join(folder, `${index + 1}.img`));
  const [undoFile, source] = ['undo', 'source'].map((name) => join(folder, name));
  mkdirSync(source);
  for (const size of [100, 5000, 150_000]) writeFileSync(join(source, String(size)), noise(size, size));
  const machine = new Machine(new Map([...paths, undoFile].map((path) => [path, new Disk(path, 0)])));
  machine.run(() => {
    mkfs(paths, { nodeSize: 4 * KIB, ...layout.options });
    edit(paths, furnish);
  });
  return { paths, undoFile, source, layout, machine };
}

/** The commands that suit a stage, each with the machine on which it starts. */
export function* scenariosOn(stage) {
  for (const [name, command] of Object.entries(COMMANDS)) {
    if (command.suits && !command.suits(stage.layout)) continue;
    if (process.env.POWER !== 'all' && stage.layout.commands?.includes(name) === false) continue;
    const start = stage.machine.copy();
    start.run(() => command.prepare?.(stage, start));
    yield { name, stage, start, ...command };
  }
}
