import * as Flags from '@oclif/core/flags';
import { dumpCommand, openTrees, sizeText } from '../../cli/bases/dump-command.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { bar, type Column, printFields, printTable } from '../../cli/terminal/table.js';
import {
  type CompressionUsage,
  type DeviceUsage,
  reportUsage,
  type SpaceUsage,
} from '../../core/ops/dump/reports/usage-report.js';

const SPACES: Column<SpaceUsage>[] = [
  { title: 'Type', cell: ({ type }) => type },
  { title: 'Profile', cell: ({ profile }) => profile },
  { title: 'Size', align: 'right', cell: ({ size }) => sizeText(size) },
  { title: 'Used', align: 'right', cell: ({ used }) => sizeText(used) },
  { title: 'On devices', align: 'right', cell: ({ onDevices }) => sizeText(onDevices) },
  {
    title: '',
    optional: true,
    cell: ({ used, size }) => (used === null ? '' : bar([Number(used)], Number(size))),
  },
];

const COMPRESSION: Column<CompressionUsage>[] = [
  { title: 'Compression', cell: ({ compression }) => compression },
  { title: 'Extents', align: 'right', cell: ({ extents }) => extents },
  { title: 'Uncompressed', align: 'right', cell: ({ uncompressed }) => sizeText(uncompressed) },
  { title: 'Stored', align: 'right', cell: ({ stored }) => sizeText(stored) },
  {
    title: 'Ratio',
    align: 'right',
    cell: ({ uncompressed, stored }) => (stored > 0 ? (Number(uncompressed) / Number(stored)).toFixed(2) : '-'),
  },
];

const DEVICES: Column<DeviceUsage>[] = [
  { title: 'Device', align: 'right', cell: ({ devid }) => devid },
  { title: 'Size', align: 'right', cell: ({ size }) => sizeText(size) },
  { title: 'Allocated', align: 'right', cell: ({ allocated }) => sizeText(allocated) },
  { title: 'Used', align: 'right', cell: ({ used }) => sizeText(used) },
  {
    title: '',
    cell: ({ used, allocated, size }) =>
      bar([Number(used), Math.max(Number(allocated) - Number(used), 0)], Number(size)),
  },
  { title: 'Path', cell: ({ path }) => path ?? 'missing' },
];

function withTotal(rows: readonly CompressionUsage[]): readonly CompressionUsage[] {
  if (rows.length < 2) return rows;
  const total = rows.reduce((sum, row) => ({
    compression: 'total',
    extents: sum.extents + row.extents,
    stored: sum.stored + row.stored,
    uncompressed: sum.uncompressed + row.uncompressed,
  }));
  return [...rows, total];
}

function printSection<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): void {
  if (rows.length === 0) return;
  print();
  printTable(columns, rows);
}

export default dumpCommand({
  summary: 'Show where the space goes',
  description:
    'Shows space by type and profile, how well the data is compressed, and a bar for each device: # is used, + is ' +
    'allocated to chunks but not used, and . is unallocated.',
  examples: [{ description: 'Why is it full?', command: 'btrkit dump usage disk.img' }],
  flags: {
    'no-compression': Flags.boolean({
      summary: 'Leave out the figures on compression, which take a pass over all files',
    }),
  },
  run(context, { flags }) {
    const { fsid: uuid, ...usage } = reportUsage(
      openTrees(context, 'roots'),
      !flags['no-compression'],
      context.onDamage,
    );
    if (flags.json) return printJson({ uuid, ...usage });
    printFields([
      ['Label', usage.label || '(none)'],
      ['UUID', uuid],
      ['Size', sizeText(usage.size)],
      ['Allocated', sizeText(usage.allocated)],
      ['Unallocated', sizeText(usage.unallocated)],
      ['Used', `${sizeText(usage.used)}, without copies and parity`],
    ]);
    printSection(SPACES, usage.spaces);
    printSection(COMPRESSION, withTotal(usage.compression ?? []));
    printSection(DEVICES, usage.devices);
  },
});
