import assert from 'node:assert/strict';
import { test } from 'node:test';
import { WorkerThreads } from '../../dist/core/base/workers/worker-threads.js';
import { DamageError } from '../../dist/core/base/errors.js';
import { WorkerPool } from '../../dist/core/base/workers/worker-pool.js';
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

test('a second pool gives its own job to the workers of the first', (t) => {
  const workerThreads = new WorkerThreads(2);
  t.after(() => workerThreads.close());
  const first = new WorkerPool(job, true, { threads: workerThreads });
  assert.throws(() => [...first.map(numbers())], DamageError);
  first.close();
  const [helper] = workerThreads.helpers;
  let fromWorkers = 0;
  for (const { isMainThread } of new WorkerPool(job, false, { threads: workerThreads }).map(numbers()))
    if (!isMainThread && ++fromWorkers === 30) break;
  assert.equal(fromWorkers, 30);
  assert.ok(workerThreads.helpers.length === 1 && workerThreads.helpers[0] === helper);
});

test('a worker that dies fails the job', (t) => {
  const pool = new WorkerPool(job, 'exit', { threads: 2 });
  t.after(() => pool.close());
  assert.throws(() => [...pool.map(numbers())], { code: 'ERR_WORKER_DIED' });
});
