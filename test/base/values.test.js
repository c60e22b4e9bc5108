import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { byteString, display, parseDisplayed } from '../../dist/core/base/byte-string.js';
import { readU64, u64, writeU64 } from '../../dist/core/base/numbers.js';
import { RangeSet } from '../../dist/core/base/ranges.js';
import { parseSize } from '../../dist/core/base/sizes.js';

const seeded = { seed: 1, numRuns: 500 };

test('display escapes what could harm a terminal, and leaves text alone', () => {
  assert.equal(display(byteString('café 日本')), 'café 日本');
  assert.equal(display(byteString('\x1b[31m\n\\\u009b\u202e')), '\\x1b[31m\\x0a\\\\\\xc2\\x9b\\xe2\\x80\\xae');
  assert.equal(display('latin1-\xe9 \xed\xa0\x80'), 'latin1-\\xe9 \\xed\\xa0\\x80');
});

test('any displayed name can be typed back', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => parseDisplayed(display(byteString(bytes))) === byteString(bytes)),
    seeded,
  );
});

test('64-bit values are stored as Buffer stores them', () => {
  const property = fc.property(fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }), fc.nat(63), (wide, shift) => {
    const value = wide >> BigInt(shift);
    const bytes = Buffer.alloc(8);
    writeU64(bytes, 0, u64(value));
    return bytes.readBigUInt64LE() === value && readU64(bytes, 0) === u64(value);
  });
  fc.assert(property, seeded);
});

test('a range set agrees with an array of flags', () => {
  const property = fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(40), fc.nat(10))), (steps) => {
    const set = new RangeSet();
    const flags = new Array(50).fill('-');
    for (const [isAdded, start, length] of steps) {
      set[isAdded ? 'add' : 'remove'](start, start + length);
      flags.fill(isAdded ? '#' : '-', start, start + length);
    }
    const runs = (pattern) =>
      [...flags.join('').matchAll(pattern)].map(({ index, 0: run }) => ({ start: index, end: index + run.length }));
    assert.deepEqual([[...set], [...set.gaps(0, 50)]], [runs(/#+/g), runs(/-+/g)]);
  });
  fc.assert(property, seeded);
});

test('sizes take suffixes in either case, and nothing else', () => {
  assert.deepEqual(['4096', '16k', '1.5G', '64MiB'].map(parseSize), [4096, 16384, 1.5 * 2 ** 30, 2 ** 26]);
  for (const text of ['', '-1', '12x', '9E']) assert.throws(() => parseSize(text), { code: 'ERR_USAGE' });
});
