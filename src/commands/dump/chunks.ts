import { dumpCommand, openTrees, placesText, sizeText } from '../../cli/bases/dump-command.js';
import { printJson } from '../../cli/terminal/output.js';
import { type Column, printTable } from '../../cli/terminal/table.js';
import { type ChunkReport, reportChunks } from '../../core/ops/dump/reports/chunk-report.js';

const COLUMNS: Column<ChunkReport>[] = [
  { title: 'Start', align: 'right', cell: ({ start }) => start },
  { title: 'Length', align: 'right', cell: ({ length }) => sizeText(length) },
  { title: 'Used', align: 'right', cell: ({ used }) => sizeText(used) },
  { title: 'Type', cell: ({ type }) => type },
  { title: 'Profile', cell: ({ profile }) => profile },
  { title: 'Device:offset', cell: ({ stripes }) => placesText(stripes) },
];

export default dumpCommand({
  summary: 'List the chunks, and where each lies on the devices',
  description:
    'A chunk maps a range of logical addresses to stripes on devices. With --json it prints one object a line.',
  examples: [{ description: 'All chunks', command: 'btrkit dump chunks disk.img' }],
  run(context, { flags }) {
    const chunks = reportChunks(openTrees(context, 'chunks'), context.onDamage);
    if (flags.json) chunks.forEach(printJson);
    else printTable(COLUMNS, chunks);
  },
});
