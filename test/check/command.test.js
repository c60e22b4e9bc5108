import assert from 'node:assert/strict';
import { test } from 'node:test';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { TreeId } from '../../dist/core/format/key.js';
import { btrkit } from '../support/cli.js';
import { tamper, wipe } from '../support/damage.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

/** One file with a wrong byte count, whose second sector is damaged. */
function damagedImage(t) {
  const { paths, drawn } = sketchImage(t, (sketch) => {
    const inode = sketch.add(TOP, 'a\x1bb', 'file', InodeItem.create({ mode: 0o100644, size: 2 * SECTOR }));
    const data = sketch.data(Buffer.alloc(2 * SECTOR, 1));
    sketch.extent(inode, 0, 2 * SECTOR, data);
    return data.diskAddress;
  });
  tamper(paths, (forest) => wipe(forest, drawn + SECTOR, SECTOR));
  return paths[0];
}

test('a clean image exits with 0, and -Q and -p add their output', (t) => {
  const [image] = unpackFixture('healthy/quotas', scratchFolder(t));
  const { status, stdout, stderr } = btrkit(['check', '--readonly', '-Q', '-p', '-s', '1', image]);
  assert.equal(status, 0);
  assert.match(stdout, /^0\/5 +(\d+) +\1 +(\d+) +\2$/m);
  assert.match(stdout, /Verdict: clean\.\n$/);
  assert.match(stderr, /^Checking tree blocks: \d+%$/m);
});

test('damage exits with 1, and the report ends with the next command', (t) => {
  const image = damagedImage(t);
  const { status, stdout } = btrkit(['check', image]);
  assert.equal(status, 1);
  assert.match(stdout, /\[byte-count\][^]*\/a\\x1bb\n[^]*Verdict: damaged \(1 problem\)/);
  assert.ok(stdout.endsWith(`btrkit check --repair --dry-run ${image}\n`));
});

test('scrub lists damaged files by range, and nothing about the trees', (t) => {
  const { status, stdout } = btrkit(['scrub', '--json', damagedImage(t)]);
  const { verdict, findings } = JSON.parse(stdout);
  assert.deepEqual([status, verdict], [1, 'damaged']);
  assert.deepEqual(
    findings.map(({ code, severity, files }) => [code, severity, files]),
    [
      [
        'data-lost',
        'damage',
        [{ subvolume: '5', inode: '257', path: '/a\\x1bb', range: { start: '4096', end: '8192' } }],
      ],
    ],
  );
});

for (const tree of [TreeId.ROOT, TreeId.CHUNK]) {
  test(`a lost root of tree ${tree} is reported as recovered`, (t) => {
    const paths = unpackFixture('healthy/default', scratchFolder(t));
    tamper(paths, (forest) => wipe(forest, forest.tree(tree).root.address));
    const { status, stdout } = btrkit(['check', '--json', paths[0]]);
    assert.deepEqual([status, JSON.parse(stdout).findings[0].code], [1, 'root-recovered']);
  });
}
