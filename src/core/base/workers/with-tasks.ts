import type { WorkerPool } from './worker-pool.js';

/** Each result of the pool together with its task, for a caller that makes the tasks as it goes. */
export function* withTasks<Setup, Task, Result>(
  pool: WorkerPool<Setup, Task, Result>,
  tasks: Iterable<Task>,
): Generator<[Task, Result]> {
  const sent: Task[] = [];
  function* remembered(): Generator<Task> {
    for (const task of tasks) {
      sent.push(task);
      yield task;
    }
  }
  for (const result of pool.map(remembered())) yield [sent.splice(0, 1)[0], result];
}
