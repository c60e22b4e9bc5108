// npm run bench -- [--runs N] [--work FOLDER] [--large] [PATTERN]. docs/performance.md has the method.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { LARGE_JOBS } from './large-jobs.js';
import { watchStolenTime } from './measure.js';
import { PEER_JOBS } from './peer-jobs.js';
import { RECOVERY_JOBS } from './recovery-jobs.js';
import { SCALING_JOBS } from './scaling-jobs.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    work: { type: 'string', default: '/dev/shm/btrkit-bench' },
    large: { type: 'boolean' },
  },
});
const pattern = new RegExp(positionals[0] ?? '');
const cell = ({ seconds, memory }) => `${seconds.toFixed(2)} s, ${Math.round(memory)} MiB`;

function table(headings, jobs, ratio) {
  const picked = Object.entries(jobs).filter(([name]) => pattern.test(name));
  if (picked.length > 0) console.log(`\n| ${headings.join(' | ')} |\n|${' --- |'.repeat(headings.length)}`);
  for (const [name, job] of picked) {
    const scratch = mkdtempSync(join(values.work, 'scratch-'));
    try {
      const stolen = watchStolenTime();
      const [first, second] = job({ work: values.work, scratch, runs: Number(values.runs) });
      const times = `${ratio(first.seconds, second.seconds).toFixed(2)}×`;
      console.log(`| ${[name, cell(first), cell(second), times, `${Math.round(100 * stolen())}%`].join(' | ')} |`);
    } finally {
      rmSync(scratch, { recursive: true });
    }
  }
}

mkdirSync(values.work, { recursive: true });
table(['Job', 'btrkit', 'btrfs-progs', 'As fast', 'Stolen'], PEER_JOBS, (ours, peer) => peer / ours);
table(
  ['Job, A / B', 'A', 'B', 'As long', 'Stolen'],
  { ...SCALING_JOBS, ...RECOVERY_JOBS, ...(values.large && LARGE_JOBS) },
  (first, second) => first / second,
);
