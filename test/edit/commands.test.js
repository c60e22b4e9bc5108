import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { closeSync, ftruncateSync, mkdirSync, openSync, truncateSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scriptLines } from '../../dist/cli/script.js';
import { open } from '../../dist/index.js';
import { btrkit, succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { noise } from '../support/random.js';
import { digestOf } from '../support/raw-images.js';
import { edited, layoutOf, newImage } from './support.js';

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

test('put compresses a long file alike on one thread and on three', (t) => {
  const { folder, path } = newImage(t);
  const pieces = Array.from({ length: 80 }, (_, index) =>
    index % 7 === 3 ? randomBytes(1 << 17) : Buffer.from(randomBytes(1 << 16).toString('hex')),
  );
  const data = Buffer.concat([...pieces, Buffer.alloc(9000, 'end')]);
  writeFileSync(join(folder, 'long'), data);
  for (const threads of '13')
    succeeds(['put', '--compress', 'zlib', '--threads', threads, path, join(folder, 'long'), `/${threads}`]);
  assert.deepEqual(layoutOf(path, '/3'), layoutOf(path, '/1'));
  assert.equal(layoutOf(path, '/3').filter((extent) => extent.endsWith('/1')).length, 70);
  edited(path, (image) => assert.ok(image.readFile('/3').equals(data)));
});

test('put compresses many short files alike on one thread and on three, around long, sparse and NOCOW ones', (t) => {
  const { folder, path } = newImage(t, { size: 256 << 20 });
  const tree = join(folder, 'tree');
  const sizes = [0, 100, 4096, 4097, 131_072, 131_073, 1 << 20, (1 << 20) + 1];
  const files = Array.from({ length: 400 }, (_, index) => {
    const bytes = noise(sizes[index % 50] ?? index * 150, index);
    return index % 3 === 0 ? bytes : Buffer.from(bytes.toString('hex', 0, bytes.length / 2).padEnd(bytes.length));
  });
  mkdirSync(tree);
  files.forEach((bytes, index) => writeFileSync(join(tree, String(index)), bytes));
  files[10] = Buffer.concat([files[10]], 500_000);
  truncateSync(join(tree, '10'), 500_000);
  edited(path, (image) => {
    for (const top of ['/1', '/3']) {
      image.mkdir(top);
      image.writeFile(`${top}/100`, noise(9000));
      image.writeFile(`${top}/104`, '');
      image.chattr(`${top}/104`, '+C');
      image.writeFile(`${top}/4`, noise(200_000));
    }
  });
  for (const threads of '13')
    succeeds(['put', '-rT', '--compress', 'zlib', '--threads', threads, path, tree, `/${threads}`]);
  edited(path, (image) => {
    for (const top of ['/1', '/3'])
      files.forEach((bytes, index) => assert.ok(image.readFile(`${top}/${index}`).equals(bytes), `${top}/${index}`));
  });
  assert.deepEqual(
    ['/3/4', '/3/5', '/3/104'].map((file) => layoutOf(path, file)),
    [['regular 0-131072/1'], ['regular 0-131072/1', 'regular 131072-135168'], ['regular 0-131072']],
  );
  for (const name of [7, 398]) assert.deepEqual(layoutOf(path, `/3/${name}`), layoutOf(path, `/1/${name}`));
});

test('a put that cannot fit, or is of the image itself, writes not a byte', (t) => {
  const { folder, path } = newImage(t, { size: 16 << 20, features: ['mixed-bg'] });
  mkdirSync(join(folder, 'tree'));
  for (const name of 'abcde') writeFileSync(join(folder, 'tree', name), Buffer.alloc(4 << 20, name));
  const before = digestOf(path);
  const { status, stderr } = btrkit(['put', '-r', path, join(folder, 'tree'), '/']);
  assert.match(`${status} ${stderr}`, /^3 .*\/tree: no space left.*\nIt needs 20.00 MiB/);
  assert.match(btrkit(['put', path, path, '/']).stderr, /cannot be put into itself/);
  assert.equal(btrkit(['put', '--compress', 'lzo:fast', path, join(folder, 'tree/a'), '/']).status, 2);
  assert.equal(digestOf(path), before);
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

test('a symlink is never moved or copied over the file that it leads to', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    for (const folder of ['/a', '/b']) image.mkdir(folder);
    image.createSubvolume('/other');
    image.writeFile('/b/file', 'only copy');
    for (const link of ['/a/file', '/other/link']) image.symlink('../b/file', link);
    image.symlink('loop', '/loop');
  });
  for (const words of ['mv /a/file /b', 'mv /other/link /b/file', 'cp -r /a/. /b']) {
    const [verb, ...rest] = words.split(' ');
    assert.match(btrkit([verb, path, ...rest]).stderr, /are the same file/, words);
  }
  assert.equal(succeeds(['cat', path, '/b/file']), 'only copy');
  succeeds(['ln', '-sf', path, '/loop', '/b/file']);
});

test("what the image's /etc/passwd holds is escaped in an error", (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    image.mkdir('/etc');
    image.writeFile('/etc/passwd', 'ada:x:\x1b[2J:0\n');
  });
  assert.match(btrkit(['chown', path, 'ada', '/etc']).stderr, /"\\x1b\[2J" is not a user/);
});

test('put takes a local name with a backslash as it is, and a miss in the image explains the escape', (t) => {
  const { folder, path } = newImage(t);
  const name = String.raw`system-systemd\x2dfsck.slice`;
  writeFileSync(join(folder, name), '');
  succeeds(['put', path, join(folder, name), '/']);
  edited(path, (image) => assert.deepEqual(image.readdir('/'), [name]));
  assert.match(btrkit(['cat', path, name]).stderr, /no such file.*\n.*Write a backslash/);
});

test('an empty path, as an unset variable leaves, means the top folder only for reading', (t) => {
  const { path } = newImage(t);
  assert.match(btrkit(['chown', '-R', path, '1000', '']).stderr, /"": no such file/);
  succeeds(['ls', path, '--subvol', '']);
  succeeds(['stat', path, '']);
});

test('mv does not let one source replace another', (t) => {
  const { path } = newImage(t);
  const input = 'mkdir /a /b\ntouch /a/file /b/file\nmv /a/file /b/file /';
  assert.match(btrkit(['batch', path, '-'], { input }).stderr, /line 3: \/file: file exists\nTwo sources/);
});
