// Holds the text of `dump tree` and `dump super` against btrfs-progs. It needs no guest.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { parseDisplayed } from '../../dist/core/base/byte-string.js';
import { btrkit, named } from '../support/cli.js';
import { fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';

process.env.TZ = 'Asia/Kolkata';

/** btrfs-progs prints names raw, and an attribute's value up to its first zero byte. */
function ours(args) {
  const { status, stdout, stderr } = btrkit(['dump', ...args]);
  assert.deepEqual([status, stderr], [0, '']);
  assert.doesNotMatch(stdout, /[^\P{Cc}\t\n]/u);
  return parseDisplayed(stdout.replace(/^(\t\tdata .*?)\\x00.*/gm, '$1'));
}

function theirs(args) {
  const text = execFileSync('btrfs', ['inspect-internal', ...args], { encoding: 'latin1', maxBuffer: 1 << 30 });
  return text.replace(/^btrfs-progs v.*\n/, '').replaceAll('\t\tcsum_root:', '\t\tbackup_csum_root:');
}

/** Empty lines and a blank at the end of a heading do not count. */
function assertSameLines(actual, expected) {
  const [left, right] = [actual, expected].map((text) => text.replace(/\) $/gm, ')').split(/\n+/));
  const at = right.findIndex((line, index) => line !== left[index]);
  const around = (lines) => (at < 0 ? lines.length : lines.slice(Math.max(at - 3, 0), at + 2));
  assert.deepEqual(around(left), around(right));
}

// btrfs-progs 6.2 cannot open a file system with simple quotas.
const fixtures = [...fixtureNames('healthy'), ...fixtureNames('crash')].filter((name) => !/simple-quotas/.test(name));

for (const name of fixtures) {
  test(`${name} dumps as in btrfs-progs`, (t) => {
    const images = unpackFixture(name, scratchFolder(t));
    const flags = ['--csum-headers', '--csum-items'];
    assertSameLines(ours(['tree', ...named(images), ...flags]), theirs(['dump-tree', '--noscan', ...flags, ...images]));
    assertSameLines(ours(['super', '-af', ...named(images)]), theirs(['dump-super', '-af', ...images]));
  });
}

test('the flags of dump tree mean what they mean in btrfs-progs', (t) => {
  const [image] = unpackFixture('crash/several-subvolumes', scratchFolder(t));
  const [, node] = /^node (\d+)/m.exec(theirs(['dump-tree', image]));
  const trees = ['root', 'CHUNK_TREE', 'tree_log', 'free-space', '257'].map((tree) => `-t ${tree}`);
  for (const line of ['-r', '-R', '-e', '-d', '-u', '--dfs', `-b ${node}`, `-b ${node} --follow`, ...trees]) {
    const flags = line.split(' ');
    const known = line.replace('free-space', 'free_space').split(' ');
    assertSameLines(ours(['tree', image, ...flags]), theirs(['dump-tree', ...known, image]));
  }
  const hidden = theirs(['dump-tree', '--hide-names', image]).replace(/^(\t\troot \w+ key .* name) .*/gm, '$1 HIDDEN');
  assertSameLines(ours(['tree', image, '--hide-names']), hidden);
});
