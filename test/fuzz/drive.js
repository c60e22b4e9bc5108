// Puts a file system through all that the commands do with one. Only a BtrkitError may stop any of it.
import { silentObserver } from '../../dist/core/base/observer.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { reportAddress, reportDeviceOffset } from '../../dist/core/ops/dump/reports/address-report.js';
import { reportChunks, reportDevices } from '../../dist/core/ops/dump/reports/chunk-report.js';
import { reportExtents } from '../../dist/core/ops/dump/reports/extent-report.js';
import { openForDump } from '../../dist/core/ops/dump/open.js';
import { OwnerSearch } from '../../dist/core/ops/dump/reports/owners.js';
import { printParts } from '../../dist/core/ops/dump/trees/print-job.js';
import { reportQuotas } from '../../dist/core/ops/dump/reports/qgroup-report.js';
import { superblockCopies } from '../../dist/core/ops/dump/reports/superblock-copies.js';
import { TreeDump } from '../../dist/core/ops/dump/trees/tree-dump.js';
import { reportUsage } from '../../dist/core/ops/dump/reports/usage-report.js';
import { listSubvolumes } from '../../dist/core/fs/subvolume/list.js';
import { walk } from '../../dist/core/fs/read/walk.js';
import { TarSink } from '../../dist/core/transfer/tar/tar-sink.js';
import { openForReading } from '../../dist/core/session/open.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { Restore } from '../../dist/core/ops/restore/restore.js';
import { listRoots } from '../../dist/core/recovery/root-candidates.js';
import { reclaimZones } from '../../dist/core/ops/zones/reclaim.js';
import { surveyZones } from '../../dist/core/ops/zones/survey.js';
import { open, replay } from '../../dist/index.js';
import { attempt } from '../support/attempt.js';
import { checkImages } from '../support/check.js';
import { withForest } from '../support/core.js';
import { pick } from './mutate.js';

function ignore() {}

function closing(volume, steps) {
  try {
    steps.forEach((step) => attempt(step));
  } finally {
    volume.close();
  }
}

export function print(parts, json, { checksumSize = 4, sectorSize = 4096 } = {}) {
  const style = { json, showBlockChecksums: true, showDataChecksums: true, checksumSize, sectorSize };
  return [...printParts(parts, { style }, 1)];
}

export function dumpSuperblocks(device) {
  for (const copy of superblockCopies(device, { all: true, force: true }, ignore)) {
    copy.json();
    copy.text(true);
  }
}

function read({ paths }) {
  const fs = openForReading({ paths }, silentObserver);
  closing(fs.forest.volume, [
    () => new Restore(fs, { snapshots: true, globs: [] }, { onProblem: ignore }).to(new TarSink(ignore, ignore)),
    () => listSubvolumes(fs.forest, ignore),
    () => fs.resolve('/link/b/c/../../5'),
    () => Array.from(walk(fs, fs.top(), '/', { onFault: ignore }), ({ node }) => [...reportExtents(node, ignore)]),
  ]);
}

function dump({ paths, words }, random) {
  for (const device of openDevices({ paths }, 'read')) closing(device, [() => dumpSuperblocks(device)]);
  const forest = openForDump({ paths }, 'roots', silentObserver);
  const search = () => new OwnerSearch(forest, random(2) === 0, ignore);
  const addresses = words.filter((word) => typeof word === 'number' && word > 4096);
  closing(forest.volume, [
    () => print(new TreeDump(forest, { depthFirst: random(2) === 0 }).trees(), random(4) === 0),
    () => reportChunks(forest, ignore),
    () => reportDevices(forest, ignore),
    () => reportUsage(forest, true, ignore),
    () => reportQuotas(forest, ignore),
    () => reportAddress(forest, pick(random, addresses), search()),
    () => reportDeviceOffset(forest, { devid: 1, offset: pick(random, addresses) }, search()),
    () => listRoots(forest.blocks, false),
    () => surveyZones(forest, ignore),
  ]);
}

const EDITS = {
  put: (image) => image.writeFile('/written', Buffer.alloc(20_000, 1)),
  'rm all': (image) => image.readdir('/').forEach((name) => attempt(() => image.rm(`/${name}`, { recursive: true }))),
  rm: (image) => image.rm('/home/a', { recursive: true }),
  cp: (image) => image.cp('/home/a', '/copy', { recursive: true }),
  mv: (image) => image.rename('/home/a/b', '/home/renamed'),
  'mv into': (image) => image.mkdir('/home/moving') ?? image.rename('/home/moving', '/home/a/b/c/moved'),
  snapshot: (image) => image.snapshot('/home', '/later'),
  'subvolume delete': (image) => image.deleteSubvolume('/snapshot', { recursive: true }),
  defrag: (image) => image.defrag('/', { recursive: true, shared: true, compress: 'lzo' }),
  shrink: (image) => image.resize('min'),
  append: (image) => image.appendFile('/home/a/4', image.readFile('/home/a/4').subarray(0, 100)),
  fsync(image) {
    for (const path of ['/home/a/4', '/home/a/b/c/new', '/sparse', '/zlib']) {
      image.write(path, 'change', 1000);
      image.fsync(path);
    }
  },
};

function editing(change) {
  return ({ paths }) => {
    const image = open(paths, { write: true, onWarning: ignore });
    try {
      change(image);
      image.commit();
    } finally {
      image.abort();
    }
  };
}

const EDITORS = Object.fromEntries(Object.entries(EDITS).map(([name, change]) => [name, editing(change)]));
export const READERS = { read, dump, check: ({ paths }) => checkImages(paths) };
const MENDERS = {
  repair: ({ paths }) => repairImage({ paths }, silentObserver),
  replay: ({ paths }, random) => replay(paths, { salvage: true, discard: random(8) === 0, onWarning: ignore }),
  reclaim: ({ paths }) => withForest(paths, 'write', (forest) => reclaimZones(forest, { threshold: 1 })),
};
export const ALL_JOBS = { ...READERS, ...MENDERS, ...EDITORS };

/** By default all jobs, but of the edits only one. Each starts from the same bytes. */
export function drive(machine, specimen, random, jobs) {
  jobs ??= { ...READERS, ...MENDERS, edit: pick(random, Object.values(EDITORS)) };
  for (const job of Object.values(jobs)) machine.copy().run(() => attempt(() => job(specimen, random)));
}
