import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';

function imageOf(t, ...scripts) {
  const image = join(scratchFolder(t), 'disk.img');
  succeeds(['mkfs', '-q', '-b', '128M', image]);
  for (const input of ['subvolume create /@\ntouch /@/old', ...scripts]) succeeds(['batch', image, '-'], { input });
  return image;
}

function preview(image, ...flags) {
  const lines = parseJsonLines(succeeds(['restore', '-D', '--json', ...flags, image]));
  return { paths: lines.flatMap(({ restored }) => restored ?? []), leftOut: lines.at(-1).summary.pathsLeftOut };
}

for (const [what, script, leftOut] of [
  ['unchanged snapshots are left out', 'snapshot -r /@ /a\nsnapshot /@ /b', ['/a', '/b']],
  ['the default subvolume comes back', 'snapshot -r /@ /a\nsnapshot -r /@ /b\nset-default /a', ['/b']],
  ['a snapshot that was written to comes back', 'snapshot /@ /a\ntouch /a/new', []],
  ['so does one whose changes are only in the log', 'snapshot /@ /a\nsync\ntouch /a/new\nfsync /a/new\npowercut', []],
  ['a rollback comes back', 'snapshot -r /@ /a\nsnapshot /a /b\nsync\nsnapshot /b /c', ['/a', '/c']],
  ['the newest snapshot stands in for a deleted origin', 'snapshot -r /@ /a\nsnapshot -r /@ /b\ndelete /@', ['/a']],
]) {
  test(what, (t) => {
    const image = imageOf(t, script.replace(/^(snapshot|set-default|delete)/gm, 'subvolume $1'));
    const found = preview(image);
    assert.deepEqual(found.leftOut, leftOut);
    const isLeftOut = (path) => leftOut.includes(path.slice(0, 2));
    assert.deepEqual(
      found.paths,
      preview(image, '-s').paths.filter((path) => !isLeftOut(path)),
    );
  });
}

test('--path brings what it matches from a snapshot, but no snapshot that merely lies in what it matches', (t) => {
  const image = imageOf(t, 'mkdir /s\nsubvolume snapshot -r /@ /s/1\nsubvolume snapshot -r /@ /s/2');
  const first = ['/s', '/s/1', '/s/1/old'];
  for (const glob of ['s/1', 's/1/old', 's/[1]', '**/1/o*'])
    assert.deepEqual(preview(image, '--path', glob), { paths: first, leftOut: [] });
  assert.deepEqual(preview(image, '--path', 's', '--path', 's/1/old').paths, first);
  const out = `${image}.out`;
  assert.match(
    succeeds(['restore', '--path', 's', image, out]),
    /Left out 2 snapshots; -s includes.*\n +\/s\/1\n +\/s\/2\n/,
  );
  assert.deepEqual(readdirSync(join(out, 's')), []);
});

test('a subvolume comes back from inside a snapshot that is left out', (t) => {
  const image = imageOf(t, 'mkdir /s\nsubvolume snapshot -r /@ /s/1');
  assert.deepEqual(preview(image, '--path', 's'), { paths: ['/s'], leftOut: ['/s/1'] });
  succeeds(['batch', image, '-'], { input: 'subvolume snapshot /@ /s/2\nsync\nsubvolume create /s/2/inner' });
  assert.ok(preview(image, '--path', 's').paths.includes('/s/2/inner'));
});
