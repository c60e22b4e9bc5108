// The jobs that btrfs-progs can do too. Each gives the measures of btrkit and of the peer.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { btrkit, race, run } from './measure.js';
import { linuxTree, manyFiles, once, peerImage } from './workloads.js';

/** Debian's btrfs-progs 6.2 cannot compress. Release 6.19 takes this much longer with zstd than without. */
const PEER_ZSTD_FACTOR = 1.25;

const remove = (path) => rmSync(path, { recursive: true, force: true });
const million = ({ work }) => manyFiles(work, 'million', 1_000_000);
const requireSameFiles = (left, right) => run(['diff', '-rq', '--no-dereference', left, right]);

function build({ scratch, runs }, folder, flags = []) {
  const [image, restored] = [join(scratch, 'image'), join(scratch, 'restored')];
  const verify = () => {
    run(['btrfs', 'check', '--check-data-csum', image]);
    mkdirSync(restored);
    run(['btrfs', 'restore', '-S', image, restored]);
    requireSameFiles(folder, restored);
    remove(restored);
  };
  const before = () => {
    remove(image);
    run(['truncate', '-s', '4G', image]);
  };
  return race(
    runs,
    { before, verify, command: btrkit('mkfs', '-q', ...flags, '--rootdir', folder, image) },
    { before, verify: () => run(['btrfs', 'check', image]), command: ['mkfs.btrfs', '-q', '--rootdir', folder, image] },
  );
}

function check({ runs }, image, flags = []) {
  return race(runs, { command: btrkit('check', ...flags, image) }, { command: ['btrfs', 'check', ...flags, image] });
}

export const PEER_JOBS = {
  'mkfs --rootdir, Linux tree': (setting) => build(setting, linuxTree(setting.work)),
  'mkfs --rootdir, Linux tree, zstd'(setting) {
    const [ours, peer] = build(setting, linuxTree(setting.work), ['--compress', 'zstd']);
    return [ours, { ...peer, seconds: peer.seconds * PEER_ZSTD_FACTOR }];
  },
  'mkfs --rootdir, million': (setting) => build(setting, million(setting)),
  'check, million': (setting) => check(setting, peerImage(million(setting))),
  'check --check-data-csum, Linux tree': (setting) =>
    check(setting, peerImage(linuxTree(setting.work)), ['--check-data-csum']),
  'restore, Linux tree, zstd'({ work, scratch, runs }) {
    const folder = linuxTree(work);
    const image = once(join(work, 'linux-zstd.img'), (path) =>
      run(btrkit('mkfs', '--compress', 'zstd', '--rootdir', folder, path)),
    );
    const target = join(scratch, 'restored');
    const before = () => {
      remove(target);
      mkdirSync(target);
    };
    const verify = () => requireSameFiles(folder, target);
    return race(
      runs,
      { before, verify, command: btrkit('restore', image, target) },
      { before, verify, command: ['btrfs', 'restore', '-xmS', image, target] },
    );
  },
  'dump tree, million'(setting) {
    const image = peerImage(million(setting));
    const output = join(setting.scratch, 'dump');
    const counts = [];
    const verify = () => counts.push(execFileSync('grep', ['-c', '^\titem ', output], { encoding: 'utf8' }));
    const measures = race(
      setting.runs,
      { output, verify, command: btrkit('dump', 'tree', image) },
      { output, verify, command: ['btrfs', 'inspect-internal', 'dump-tree', image] },
    );
    assert.equal(counts[0], counts[1]);
    return measures;
  },
};
