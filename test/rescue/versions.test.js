import assert from 'node:assert/strict';
import { test } from 'node:test';
import { open } from '../../dist/index.js';
import { Workbench } from '../space/images.js';
import { follow, suggestedCommands } from '../support/advice.js';
import { parseJsonLines } from '../support/listing.js';
import { noise } from '../support/random.js';
import { flipBit } from '../support/raw-images.js';
import { placesOf } from './support.js';

const text = (number) => noise(3000 + number, number).toString('hex');
const NAME = "it's a \\ file";

function edit(bench, change) {
  const image = open(bench.paths, { write: true });
  change(image);
  image.close();
}

function versions(bench, ...args) {
  return parseJsonLines(bench.run('versions', ['--json', ...args]));
}

function printedBy(bench, command) {
  const { status, stdout, stderr } = follow(command, bench.folder);
  assert.equal(status, 0, `${command}\n${stderr}`);
  return stdout;
}

test('each state in any related snapshot is listed once, with a command that prints it', (t) => {
  const bench = Workbench.blank(t);
  edit(bench, (image) => {
    const write = (folder, number) => {
      image.writeFile(`${folder}/${NAME}`, text(number));
      image.commit();
    };
    image.createSubvolume('/home');
    image.createSubvolume('/unrelated');
    write('/unrelated', 9);
    write('/home', 1);
    image.snapshot('/home', '/one');
    image.snapshot('/home', '/one-again');
    // The same bytes and time in other extents.
    const { mtimeNs } = image.stat(`/home/${NAME}`);
    write('/one-again', 1);
    image.utimes(`/one-again/${NAME}`, mtimeNs, mtimeNs);
    write('/home', 2);
    image.snapshot('/home', '/two');
    image.snapshot('/two', '/three');
    write('/three', 3);
    image.rm(`/home/${NAME}`);
    for (let count = 0; count < 4; count++) write('/unrelated', 9);
  });
  const found = versions(bench, `/home/${NAME}`);
  assert.deepEqual(
    found.map(({ command, data, current }) => [printedBy(bench, command), data, current]),
    [3, 2, 1].map((number) => [text(number), 'verified', false]),
  );

  const [{ offset }] = placesOf(bench, `/two/${NAME}`, 0);
  flipBit(bench.paths[0], offset);
  assert.deepEqual(
    versions(bench, '--subvol', '/three', NAME).map(({ data, current }) => [data, current]),
    [
      ['verified', true],
      ['damaged', false],
      ['verified', false],
    ],
  );
  bench.assertRefused('versions', ['/home/never'], /no snapshot and no older tree/);
});

test('a backup root has a file whose subvolume is gone', (t) => {
  const bench = Workbench.blank(t);
  edit(bench, (image) => {
    image.createSubvolume('/home');
    image.writeFile('/home/file', text(1));
    image.commit();
    image.deleteSubvolume('/home');
  });
  const commands = suggestedCommands(bench.attempt('versions', ['--scan', '/home/file']));
  assert.match(commands[0], /--root \d+/);
  assert.deepEqual(
    commands.map((command) => printedBy(bench, command)),
    [text(1)],
  );
});

test('the fsync log and the last commit each have a state', (t) => {
  const bench = Workbench.blank(t);
  const image = open(bench.paths, { write: true });
  image.writeFile('/file', text(1));
  image.commit();
  image.writeFile('/file', text(2));
  image.fsync('/file');
  image.abort();
  assert.deepEqual(
    versions(bench, '/file').map(({ command }) => printedBy(bench, command)),
    [text(2), text(1)],
  );
});
