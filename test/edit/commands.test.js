import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { closeSync, ftruncateSync, mkdirSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scriptLines } from '../../dist/cli/script.js';
import { open } from '../../dist/index.js';
import { btrkit } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { edited, layoutOf, newImage } from './support.js';

function succeeds(args, options) {
  const { status, stdout, stderr } = btrkit(args, options);
  assert.equal(status, 0, stderr);
  return stdout;
}

const namesIn = (path) => listImages([path]).map((entry) => entry.path);
const wordsOf = (bytes) => Array.from(scriptLines(Buffer.from(bytes), 'script'), ({ words }) => words);

test('put reads standard input, writes at an offset, and keeps holes and owners', (t) => {
  const { folder, path } = newImage(t);
  const fd = openSync(join(folder, 'sparse'), 'w');
  writeSync(fd, 'middle', 1 << 30);
  ftruncateSync(fd, 2 ** 31);
  closeSync(fd);
  succeeds(['put', path, '-', '/file'], { input: 'hello world' });
  succeeds(['put', '--offset', '6', path, '-', '/file'], { input: 'there' });
  succeeds(['put', '--preserve', path, join(folder, 'sparse'), '/']);
  edited(path, (image) => {
    assert.equal(image.readFile('/file', 'utf8'), 'hello there');
    assert.deepEqual([image.stat('/sparse').uid, image.stat('/sparse').size], [process.getuid(), 2 ** 31]);
  });
  assert.match(layoutOf(path, '/sparse').join(), /^regular 1073741824-\d+$/);
});

test('a put that cannot fit, or is of the image itself, writes not a byte', (t) => {
  const { folder, path } = newImage(t, { size: 16 << 20, features: ['mixed-bg'] });
  mkdirSync(join(folder, 'tree'));
  for (const name of 'abcde') writeFileSync(join(folder, 'tree', name), Buffer.alloc(4 << 20, name));
  const digest = () => createHash('sha1').update(readFileSync(path)).digest('hex');
  const before = digest();
  const { status, stderr } = btrkit(['put', '-r', path, join(folder, 'tree'), '/']);
  assert.match(`${status} ${stderr}`, /^3 .*\/tree: no space left.*\nIt needs 20.00 MiB/);
  assert.match(btrkit(['put', path, path, '/']).stderr, /cannot be put into itself/);
  assert.equal(btrkit(['put', '--compress', 'lzo:fast', path, join(folder, 'tree/a'), '/']).status, 2);
  assert.equal(digest(), before);
});

test('a command is one transaction, and starts with the replay of the log', (t) => {
  const [path] = unpackFixture('crash/append-after-link', scratchFolder(t));
  const expected = fixtureListing('crash/append-after-link');
  assert.equal(btrkit(['mkdir', path, '/new', '/missing/below']).status, 3);
  assert.deepEqual(listImages([path], { replay: false }), fixtureListing('crash/append-after-link', 'committed'));
  succeeds(['mkdir', path, '/zzz']);
  assert.deepEqual(listImages([path], { replay: false }).slice(0, -1), expected);
});

test('a seed device is never written, but its attributes can be read', (t) => {
  const { path } = newImage(t, { seeding: true });
  assert.match(btrkit(['touch', path, '/a']).stderr, /seed device/);
  assert.equal(succeeds(['xattr', '--json', path, '/']), '');
});

test('chown takes names from the image, and xattr prints values of any bytes', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    image.mkdir('/etc');
    image.writeFile('/etc/passwd', 'ada:x:1000:1001::/home/ada:/bin/sh\n');
    image.writeFile('/etc/group', 'staff:x:50:\n');
  });
  const script =
    'chown ada: /etc/passwd\nchown root:staff /etc/group\nxattr -w user.a a\\x00b /etc\nxattr -l /etc\nxattr -px user.a /etc';
  assert.equal(succeeds(['batch', path, '-'], { input: script }), 'user.a: a\\x00b\n610062\n');
  const owners = listImages([path]).map(({ uid, gid }) => `${uid}:${gid}`);
  assert.deepEqual(owners, ['0:0', '0:0', '0:50', '1000:1001']);
});

test('an error in a script names its line, and only what was synced stays', (t) => {
  const { path } = newImage(t);
  const failure = (input) => {
    const { status, stderr } = btrkit(['batch', path, '-'], { input });
    return `${status} ${stderr}`;
  };
  assert.match(failure('mkdir /a\nsync\n\nmkdri /b'), /^2 btrkit: standard input, line 4: "mkdri" is not a command/);
  assert.match(failure('mkdir /a\nsync\nrm --fast /a'), /^2 .*line 3: .*--fast/);
  assert.deepEqual(namesIn(path), ['/']);
  assert.match(failure('mkdir /a\nsync\nmkdir /b\n# comment\nrm /c'), /^3 .*line 5: \/c: no such file/);
  assert.deepEqual(namesIn(path), ['/', '/a']);
});

test('powercut leaves what was fsynced in the log', (t) => {
  const { path } = newImage(t);
  succeeds(['batch', path, '-'], { input: 'touch /kept\nfsync /kept\ntouch /lost\npowercut\ntouch /never' });
  assert.deepEqual(namesIn(path), ['/', '/kept']);
  const committed = open(path, { replay: false });
  assert.deepEqual(committed.readdir('/'), []);
  committed.close();
});

test('scripts are read in each encoding and with each line ending', () => {
  const script = 'mkdir "/é è" # note\n\n  touch \\\n /😀\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const forms = [script, script.replaceAll('\n', '\r\n'), script.replaceAll('\n', '\r')].flatMap((text) =>
    [text, `\ufeff${text}`].flatMap((marked) => [marked, utf16(marked), utf16(marked).swap16()]),
  );
  for (const form of forms)
    assert.deepEqual(wordsOf(form), [
      ['mkdir', '/é è'],
      ['touch', '/😀'],
    ]);
  assert.throws(() => wordsOf(Buffer.from('# é\ntouch /é', 'latin1')), /line 2: this is neither UTF-8 nor UTF-16/);
});

test('words are quoted as in a shell', () => {
  const line = String.raw`a\ b 'c "d' "e \"f\" 'g" h#i \#j '' k\xff\\ # l'`;
  assert.deepEqual(wordsOf(line), [['a b', 'c "d', `e "f" 'g`, 'h#i', '#j', '', 'k\\xff\\\\']]);
  assert.throws(() => wordsOf("sync\ntouch it's"), /line 2: the quote ' is not closed/);
});
