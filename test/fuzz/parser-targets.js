// One parser each. A target is given the specimens, and returns what runs one case.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import crc32 from 'buffer-crc32';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { readBytes } from '../../dist/core/device/device.js';
import { findBtrfs } from '../../dist/core/device/containers/find-partition.js';
import { openMetadump } from '../../dist/core/device/containers/metadump-device.js';
import { Qcow2Device } from '../../dist/core/device/containers/qcow2-device.js';
import { rollBack } from '../../dist/core/device/wrappers/undo/roll-back.js';
import { crcOf, UndoReader } from '../../dist/core/device/wrappers/undo/undo-file.js';
import { formatReport, parseReport } from '../../dist/core/device/zoned/report-text.js';
import { structureFault } from '../../dist/core/format/block-structure.js';
import { CODECS, decompress } from '../../dist/core/format/codecs/compression.js';
import { salvageStream } from '../../dist/core/format/codecs/salvage-stream.js';
import { TreeBlock } from '../../dist/core/format/tree-block.js';
import { replay } from '../../dist/index.js';
import { attempt } from '../support/attempt.js';
import { FIXTURES } from '../support/images.js';
import { Disk, Machine } from '../support/machine.js';
import { SUPERBLOCK } from '../support/raw-images.js';
import { makeGpt, makeMbr, makeMetadump, makeQcow2 } from '../support/wrappers.js';
import { drive, dumpSuperblocks, print, READERS } from './drive.js';
import { mutateItem, mutateStructure, mutateSuperblock } from './image-targets.js';
import { mutate, mutated, mutatedDisk, pick } from './mutate.js';

const SECTOR = 4 * KIB;

function codec({ type, compress, levels }) {
  return () => {
    const text = readFileSync(new URL('../../LICENSE', import.meta.url));
    const plains = [text, Buffer.alloc(9000), Buffer.alloc(3 * SECTOR, text), Buffer.alloc(5000, 'abc')];
    const streams = plains.map((plain) => [Buffer.from(compress(plain, levels?.usual, SECTOR)), plain.length]);
    return (random) => {
      const [stream, length] = pick(random, streams);
      const [stored, size] = [mutated(stream, random), random(4) === 0 ? random(2 * length) : length];
      const bytes = attempt(() => decompress(type, stored, size, SECTOR));
      if (bytes) assert.equal(bytes.length, size);
      else assert.ok(salvageStream(type, stored, size).length <= size);
    };
  };
}

/** The plain specimen inside something else, as made by each of `wraps`. */
function wrapped(specimens, wraps) {
  const specimen = specimens.get('plain');
  const [image, outer] = ['image', 'outer'].map((name) => join(specimens.folder, name));
  specimen.machine.disks.get(specimen.paths[0]).save(image);
  const disks = wraps.map((wrap) => {
    wrap(outer, image);
    return Disk.ofFile(outer);
  });
  /** Now and then, the commands see it too. */
  const sometimesDrive = (disk, random) => {
    if (random(200) === 0)
      drive(new Machine(new Map([[outer, disk]])), { ...specimen, paths: [outer] }, random, READERS);
  };
  return { specimen, disks, sometimesDrive };
}

function qcow2(specimens) {
  const wraps = [false, true].map((compressed) => (disk, image) => makeQcow2(disk, image, { compressed }));
  const { specimen, disks, sometimesDrive } = wrapped(specimens, wraps);
  const places = [SUPERBLOCK, ...specimen.blocks.map((block) => block.places[0][1])];
  const cluster = 64 * KIB;
  return (random) => {
    const place = pick(random, places);
    const entry = 2 * cluster + Math.floor(place / cluster) * 8;
    const ranges = [
      [4, 44],
      [4, 108],
      [cluster, 8],
      [entry, 8],
      [3 * cluster, KIB],
    ];
    const file = mutatedDisk(pick(random, disks), ranges, random, { isBigEndian: true });
    attempt(() => readBytes(new Qcow2Device(file, () => new Disk('backing', MIB)), place, SECTOR));
    sometimesDrive(file, random);
  };
}

function sealGpt(disk) {
  const header = disk.bytes(512, 512);
  const length = Math.min(header.readUInt32LE(80) * header.readUInt32LE(84), MIB);
  header.writeUInt32LE(crc32.unsigned(disk.bytes(1024, length)), 88);
  header.writeUInt32LE(crc32.unsigned(header.fill(0, 16, 20).subarray(0, header.readUInt32LE(12))), 16);
  disk.write(header, 512);
}

function partitions(specimens) {
  const wraps = [makeGpt, makeMbr].map((make) => (disk, image) => make(disk, [MIB, image, MIB]));
  const { disks, sometimesDrive } = wrapped(specimens, wraps);
  const links = [0, 2 * MIB].map((sector) => [sector + 446, 32]);
  return (random) => {
    const isGpt = random(2) === 0;
    const ranges = isGpt ? [[520, 84], [1024, 3 * 128], links[0]] : links;
    const disk = mutatedDisk(disks[isGpt ? 0 : 1], ranges, random);
    if (isGpt && disk.size > 2 * MIB) sealGpt(disk);
    const placement = pick(random, [{}, {}, { partition: 1 + random(6) }, { offset: 3 * MIB }]);
    attempt(() => findBtrfs(disk, placement).map((device) => readBytes(device, SUPERBLOCK, SECTOR)));
    sometimesDrive(disk, random);
  };
}

function metadump(specimens) {
  const wraps = [false, true].map(
    (compressed) => (dump, image) => makeMetadump(dump, image, { compressed, nodeSize: SECTOR }),
  );
  const { specimen, disks, sometimesDrive } = wrapped(specimens, wraps);
  return (random) => {
    const file = mutatedDisk(
      pick(random, disks),
      [
        [8, 40],
        [8, 600],
        [KIB, 4 * KIB],
      ],
      random,
      specimen,
    );
    if (random(4) === 0) file.write(mutateSuperblock(disks[0].bytes(KIB, SECTOR), random, specimen), KIB);
    attempt(() => readBytes(openMetadump(file).metadump, pick(random, specimen.addresses), SECTOR));
    sometimesDrive(file, random);
  };
}

function mutatedReport(text, random) {
  if (random(4) === 0) return mutated(Buffer.from(text), random).toString();
  const tokens = text.split(/(0x\w+|\d+|\n)/);
  const hex = () =>
    `0x${pick(random, [0, 1, 8, 0x800, 0x1800, 0x2000, 0x4000, 2 ** 32, 2 ** 53, 2 ** 80]).toString(16)}`;
  for (let count = 1 + random(2); count > 0; count--) {
    const index = 1 + 2 * random(tokens.length >> 1);
    tokens[index] = tokens[index].startsWith('0x')
      ? hex()
      : pick(random, ['', '-1', '9'.repeat(30), String(random(16)), String(random(4))]);
  }
  return tokens.join('');
}

function zoneReport(specimens) {
  const everyCondition = readFileSync(join(FIXTURES, 'zone-reports/every-condition.zones'), 'utf8');
  const specimen = specimens.get('zoned');
  const [path] = specimen.paths;
  return (random) => {
    if (random(200) > 0) {
      const report = attempt(() => parseReport(mutatedReport(everyCondition, random), 'report', 32 * MIB));
      return report && assert.deepEqual(parseReport(formatReport(report), 'report', 32 * MIB), report);
    }
    const machine = specimen.machine.copy();
    machine.reports.set(path, mutatedReport(machine.reports.get(path), random));
    drive(machine, specimen, random);
  };
}

function undoFile(specimens) {
  const { machine: crashed, paths } = specimens.get('old');
  const [machine, undoPath] = [crashed.copy(), join(specimens.folder, 'undo')];
  const file = new Disk(undoPath, 0);
  machine.disks.set(undoPath, file);
  machine.run(() => replay(paths, { undoFile: undoPath }));
  const records = Array.from(new UndoReader(file).records(), ([{ kind, payload }, start]) => {
    return { kind, start, length: 28 + payload.length };
  });
  const byKind = [...new Set(records.map(({ kind }) => kind))].map((kind) =>
    records.filter((each) => each.kind === kind),
  );
  return (random) => {
    const changed = file.copy();
    const { start, length } = pick(random, pick(random, byKind));
    const [header, record] = [file.bytes(0, 36), file.bytes(start, length)];
    mutate(pick(random, [header.subarray(12, 32), record.subarray(4, 28), record.subarray(4, 200)]), random);
    header.writeUInt32LE(crcOf(header.subarray(0, 32)), 32);
    record.writeUInt32LE(crcOf(record.subarray(4, 28 + record.readUInt32LE(24))));
    changed.write(header, 0);
    changed.write(record, start);
    const image = Object.assign(machine.disks.get(paths[0]).copy(), { name: paths[0] });
    machine.copy().run(() => attempt(() => rollBack(changed, [image], silentObserver)));
  };
}

function superblockDump(specimens) {
  const specimen = specimens.get('raid');
  const bytes = specimen.machine.disks.get(specimen.paths[0]).bytes(SUPERBLOCK, SECTOR);
  return (random) => {
    const disk = new Disk('disk', MIB).fill(mutateSuperblock(Buffer.from(bytes), random, specimen), SUPERBLOCK);
    attempt(() => dumpSuperblocks(disk));
  };
}

function blockDump(specimens) {
  const all = ['plain', 'old'].map((name) => specimens.get(name));
  return (random) => {
    const specimen = pick(random, all);
    const { block } = pick(random, specimen.blocks);
    const bytes = (block.level > 0 || random(4) === 0 ? mutateStructure : mutateItem)(block, random, specimen);
    if (!structureFault(new TreeBlock(bytes))) print([{ block: bytes, tree: block.owner }], random(8) === 0);
  };
}

export const PARSER_TARGETS = {
  ...Object.fromEntries(CODECS.map((each) => [each.name, codec(each)])),
  qcow2,
  partitions,
  metadump,
  'zone-report': zoneReport,
  'undo-file': undoFile,
  'superblock-dump': superblockDump,
  'block-dump': blockDump,
};
