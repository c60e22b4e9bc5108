import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DamageError } from '../../dist/core/base/errors.js';
import { WorkerPool } from '../../dist/core/base/worker-pool.js';
import { job } from './squares-job.js';

function* numbers() {
  for (let number = 0; number < 30_000; number++) yield number;
}

test('results keep their order when workers join in', (t) => {
  const pool = new WorkerPool(job, false, { threads: 3 });
  t.after(() => pool.close());
  let [number, fromWorkers] = [0, 0];
  for (const { square, isMainThread } of pool.map(numbers())) {
    assert.equal(square, (number++) ** 2);
    if (!isMainThread && ++fromWorkers === 30) break;
  }
  assert.equal(fromWorkers, 30);
});

test('an error in a worker arrives as its own kind', (t) => {
  const pool = new WorkerPool(job, true, { threads: 2 });
  t.after(() => pool.close());
  assert.throws(() => [...pool.map(numbers())], DamageError);
});
