import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { deflateRawSync, deflateSync } from 'node:zlib';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { inflate } from '../../dist/core/format/codecs/inflate.js';

const PLAIN = Buffer.alloc(128 * KIB, 'text');
const STORED = deflateSync(PLAIN);

function assertInflates() {
  assert.deepEqual(inflate(Buffer.concat([STORED, Buffer.from('padding')]), PLAIN.length), PLAIN);
  assert.deepEqual(inflate(deflateRawSync(PLAIN), MIB, { isRaw: true }), PLAIN);
  assert.throws(() => inflate(STORED, PLAIN.length - 1));
  assert.throws(() => inflate(STORED.subarray(0, -1), PLAIN.length));
  assert.throws(() => inflate(Buffer.concat([STORED.subarray(0, -4)], STORED.length), PLAIN.length), /data check/);
}

test('bad streams pile up no memory, and change nothing for the next', () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  assertInflates();
  for (let count = 0; count < 1000; count++) assert.throws(() => inflate(STORED.subarray(0, 20), PLAIN.length));
  // Only the second collection waits for the buffers of the first to be freed.
  collect();
  collect();
  assert.ok(process.memoryUsage().arrayBuffers < 32 * MIB);
  assertInflates();
});
