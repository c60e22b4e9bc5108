// ls, stat and cat.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { BTRKIT, btrkit } from '../support/cli.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';

function tour(t) {
  return unpackFixture('healthy/default', scratchFolder(t))[0];
}

function output(...args) {
  const { status, stdout, stderr } = btrkit(args);
  assert.deepEqual([status, stderr], [0, '']);
  return stdout;
}

test('ls -R --json has what Linux shows, in its order', (t) => {
  const files = parseJsonLines(output('ls', '-R', '--json', tour(t)));
  assert.deepEqual(
    files.map(({ type, mode, uid, gid, size }) => [
      type,
      parseInt(mode, 8),
      uid,
      gid,
      type === 'file' ? Number(size) : undefined,
    ]),
    fixtureListing('healthy/default')
      .slice(1)
      .map(({ type, mode, uid, gid, size }) => [type, parseInt(mode, 8), uid, gid, size]),
  );
});

test('ls escapes names, and -l shows modes, devices, targets and old times', (t) => {
  const image = tour(t);
  assert.match(output('ls', image), /^\\x1b\[31mred\n-dash\nback\\\\slash\n[^]*\nlatin1-\\xe9\n[^]*\nnew\\x0aline\n/);
  const long = output('ls', '-l', image).replace(/ +/g, ' ');
  assert.match(long, /^-rwsr-x--- 1 100000 65534 150001 \S+ \S+ random$/m);
  assert.match(long, /^brw-r--r-- 1 0 0 259, 70000 \S+ \S+ disk$/m);
  assert.match(long, /^lrwxrwxrwx .* link -> docs\/numbers$/m);
  assert.match(long, /^drwxrwxrwt .* with space$/m);
  assert.match(long, /^-rw-r--r-- 1 0 0 0 1969-07-20 20:17:40 empty$/m);
});

test('--subvol takes a path or an id', (t) => {
  const image = tour(t);
  const { subvolume } = JSON.parse(output('stat', '--json', image, '/home/nested'));
  assert.equal(output('ls', '--subvol', subvolume, image), 'file\n');
  assert.equal(output('cat', '--subvol', 'home', image, '/../nested/file'), 'inner\n');
  assert.match(btrkit(['ls', '--subvol', 'docs', image]).stderr, /docs: not a subvolume/);
  assert.match(btrkit(['ls', '--subvol', '999', image]).stderr, /no subvolume with the id 999/);
});

test('stat shows a symlink itself, or with -L what it leads to', (t) => {
  const image = tour(t);
  assert.match(
    output('stat', image, 'link', 'empty'),
    /^Target: +docs\/numbers$[^]*^Modified: +1969-07-20 20:17:40.123456789 UTC$/m,
  );
  const { size, links, xattrs } = JSON.parse(output('stat', '-L', '--json', image, 'link'));
  assert.deepEqual([size, links, xattrs], ['728895', 2, [{ name: 'user.note', value: 'hello', hex: '68656c6c6f' }]]);
});

test('cat prints ranges, also across holes, beyond 4 GiB and past the end', (t) => {
  const image = tour(t);
  assert.equal(output('cat', image, 'link', '--offset', '728881'), '119999\n120000\n');
  assert.equal(output('cat', image, 'sparse', '--offset', String(5 * 2 ** 30 - 2), '--length', '4'), '\0\0BB');
  assert.equal(output('cat', image, 'empty', 'docs/size-1', '--offset', '1K'), '');
});

test('cat refuses what is no regular file', (t) => {
  const image = tour(t);
  for (const [path, message] of Object.entries({
    docs: /is a folder/,
    fifo: /not a regular file/,
    dangling: /no such file/,
  })) {
    const { status, stderr } = btrkit(['cat', image, path]);
    assert.equal(status, 3);
    assert.match(stderr, message);
  }
});

test('a name that is not UTF-8 can be given as its bytes', (t) => {
  // Node can pass only text to a program.
  const script = `exec "$@" "$(printf 'latin1-\\351')"`;
  const printed = execFileSync('/bin/sh', ['-c', script, 'sh', process.execPath, BTRKIT, 'cat', tour(t)]);
  assert.equal(printed.toString('latin1'), 'latin1-\xe9');
});
