import assert from 'node:assert/strict';
import { test } from 'node:test';
import { byteString } from '../../dist/core/base/byte-string.js';
import { PathPatterns } from '../../dist/core/ops/restore/path-patterns.js';

/** A glob, a path that it matches, and one that it does not. */
const CASES = [
  ['*', '/.hidden', '/'],
  ['**/*.c', '/a/new\nline/.b/c.c', '/a/c.h'],
  ['**/*.c', '/c.c', '/cc'],
  ['./a/*/', '/a/b', '/a/b/c'],
  ['copy (1)/*', '/copy (1)/a', '/copy 1/a'],
  ['[ab]+|"c"*', '/a+|"c"', '/aa'],
  ['[!a]', '/b', '/a'],
  ['[1].txt', '/[1].txt', '/2.txt'],
  ['\\[1\\]/*', '/[1]/a', '/1/a'],
  ['!a*', '/!ab', '/b'],
  ['{a/b,c}/d', '/c/d', '/a/d'],
  ['?', '/é', '/ab'],
];

for (const [glob, matching, other] of CASES) {
  test(`${glob} matches ${JSON.stringify(matching)}, and leads there`, () => {
    const patterns = new PathPatterns([byteString(glob)]);
    assert.equal(patterns.matches(byteString(other)), false);
    assert.equal(patterns.matches(byteString(matching)), true);
    const names = matching.split('/');
    for (let depth = 2; depth <= names.length; depth++) {
      assert.equal(patterns.mayLeadTo(byteString(names.slice(0, depth).join('/'))), true);
    }
  });
}

test('folders that cannot hold a match are not searched', () => {
  const patterns = new PathPatterns(['etc/*.conf']);
  assert.deepEqual(
    ['/usr', '/etc/ssh/deep'].map((path) => patterns.mayLeadTo(path)),
    [false, false],
  );
});

test('a glob that makes no sense is refused', () => {
  assert.throws(() => new PathPatterns(['[z-a]']), { code: 'ERR_USAGE' });
});
