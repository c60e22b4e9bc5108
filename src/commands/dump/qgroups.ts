import { dumpCommand, openTrees, sizeText } from '../../cli/bases/dump-command.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { type Column, printTable } from '../../cli/terminal/table.js';
import { type Qgroup, reportQuotas } from '../../core/ops/dump/reports/qgroup-report.js';

function limitText(limit: bigint | null): string {
  return limit === null ? '-' : sizeText(limit);
}

const COLUMNS: Column<Qgroup>[] = [
  { title: 'Qgroup', cell: ({ id }) => id },
  { title: 'Referenced', align: 'right', cell: ({ referenced }) => sizeText(referenced) },
  { title: 'Exclusive', align: 'right', cell: ({ exclusive }) => sizeText(exclusive) },
  { title: 'Max ref', align: 'right', cell: ({ maxReferenced }) => limitText(maxReferenced) },
  { title: 'Max excl', align: 'right', cell: ({ maxExclusive }) => limitText(maxExclusive) },
  { title: 'Parents', cell: ({ parents }) => parents.join(',') || '-' },
  { title: 'Path', cell: ({ path }) => path ?? '-' },
];

export default dumpCommand({
  summary: 'List the quota groups, with their usage and limits',
  description: 'The numbers are those on disk; `btrkit check` verifies them.',
  examples: [{ description: 'All quota groups', command: 'btrkit dump qgroups disk.img' }],
  run(context, { flags }) {
    const report = reportQuotas(openTrees(context, 'roots'), context.onDamage);
    if (flags.json) return printJson(report);
    const { mode, inconsistent, rescanning, qgroups } = report;
    print(
      `Quotas: ${[mode, inconsistent && 'inconsistent', rescanning && 'being rescanned'].filter(Boolean).join(', ')}`,
    );
    if (qgroups.length > 0) printTable(COLUMNS, qgroups);
  },
});
