// Runs each command that has --json, on images that make it fill in as much as it can.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { btrkit } from '../support/cli.js';
import { tamper, wipe } from '../support/damage.js';
import { unpackDamagedLog } from '../support/damaged-logs.js';
import { unpackFixture } from '../support/images.js';
import { COMMANDS, shapeOf } from './surface.js';

const RUN_MANY = fileURLToPath(new URL('run-many.js', import.meta.url));

/** In this order, in the folder of the images. */
const RUNS = [
  'ls -R quotas/1.img',
  'stat quotas/1.img / /link /null',
  'versions quotas/1.img /random',
  'xattr quotas/1.img /',
  'label quotas/1.img',
  'subvolume list quotas/1.img',
  'check -Q quotas/1.img',
  'dump super quotas/1.img',
  'dump tree quotas/1.img',
  'dump chunks quotas/1.img',
  'dump devices quotas/1.img',
  'dump qgroups quotas/1.img',
  'dump roots quotas/1.img',
  'dump subvolumes quotas/1.img',
  'dump usage quotas/1.img',
  'dump extents quotas/1.img /random',
  'dump paths quotas/1.img 5 256',
  'dump owner damaged/1.img DATA',
  'dump owner damaged/1.img TREE',
  'restore --dry-run damaged/1.img --path random --path clone',
  'scan quotas/1.img',
  'scrub damaged/1.img',
  'scrub --repair --dry-run damaged/1.img',
  'check --check-data-csum damaged/1.img',
  'check --check-data-csum --repair --undo-file repair.undo damaged/1.img',
  'dump log crashed/1.img',
  'replay --undo-file replay.undo crashed/1.img',
  'undo replay.undo crashed/1.img',
  'replay --salvage --dry-run bad-log/1.img',
  'dump zones zoned/1.img',
  'zones reclaim --dry-run --threshold 50 zoned/1.img',
  'mkfs --compress zstd new.img',
  'mkfs -O list-all',
  'defrag -r new.img /',
  'resize new.img +16M',
  'mkfs -O zoned --zone-size 4M -b 128M new-zoned.img',
  'zones copy new-zoned.img copy.img',
  'zones init --force copy.img',
  'ls missing.img',
];

/** Returns the addresses that the runs name. */
function unpackImages(folder) {
  const made = (name) => mkdirSync(join(folder, name), { recursive: true });
  unpackFixture('healthy/quotas', made('quotas'));
  unpackFixture('crash/rename-chain', made('crashed'));
  unpackFixture('zoned/unusable-space', made('zoned'));
  unpackDamagedLog('unwritten data', made('bad-log'));
  const damaged = unpackFixture('healthy/default', made('damaged'));
  const [extent] = btrkit(['dump', 'extents', '--json', damaged[0], '/random']).stdout.split('\n');
  const addresses = { DATA: JSON.parse(extent).diskAddress };
  tamper(damaged, (forest) => {
    wipe(forest, Number(addresses.DATA), forest.volume.sectorSize);
    addresses.TREE = String(forest.volume.superblock.root);
  });
  return addresses;
}

/** Lines of one output that differ in kind have shapes of their own. */
function labelOf(command, value, run) {
  if (value.error) return 'error';
  const isTreeDump = ['dump tree', 'dump log'].includes(command);
  if (isTreeDump) return `dump tree|log (${value.kind === 'item' ? value.key.typeName : value.kind})`;
  return run.includes('--repair') ? `${command} --repair` : command;
}

export function* jsonLines(folder) {
  const addresses = unpackImages(folder);
  const commandOf = (run) => COMMANDS.find(({ name }) => run.startsWith(`${name} `));
  for (const command of COMMANDS.filter(({ flags }) => flags.json))
    assert.ok(RUNS.map(commandOf).includes(command), `btrkit ${command.name} has --json, so add it to RUNS`);
  const lines = RUNS.map((run) => [...run.split(' ').map((word) => addresses[word] ?? word), '--json']);
  const options = { cwd: folder, encoding: 'utf8', maxBuffer: 1 << 30, timeout: 120_000 };
  const { stdout, stderr } = spawnSync(process.execPath, [RUN_MANY, JSON.stringify(lines)], options);
  const outputs = stdout.split('\0');
  for (const [index, run] of RUNS.entries()) {
    assert.ok(outputs[index], `btrkit ${run} printed nothing: ${stderr}`);
    for (const line of outputs[index].trimEnd().split('\n')) {
      const value = JSON.parse(line);
      assert.equal('error' in value, run.includes('missing'), `btrkit ${run}: ${stderr}`);
      const label = labelOf(commandOf(run).name, value, run);
      for (const shape of shapeOf(value)) yield `json ${label}: ${shape}`;
    }
  }
}
