import { dumpCommand, openTrees, placesText } from '../../cli/bases/dump-command.js';
import { bytesArg, startingAt, subvolFlag } from '../../cli/flags/file-flags.js';
import { printJson } from '../../cli/terminal/output.js';
import { type Column, printTable } from '../../cli/terminal/table.js';
import { display } from '../../core/base/byte-string.js';
import { unixError } from '../../core/base/errors.js';
import { FileSystem } from '../../core/fs/read/file-system.js';
import { hasLog } from '../../core/log/log-trees.js';
import { type ExtentReport, type PieceReport, reportExtents } from '../../core/ops/dump/reports/extent-report.js';

/** Only an extent's first row has the extent. */
interface Row {
  readonly extent?: ExtentReport;
  readonly piece?: PieceReport;
}

function* rowsOf(extents: Iterable<ExtentReport>): Generator<Row> {
  for (const extent of extents) {
    yield { extent, piece: extent.pieces[0] };
    for (const piece of extent.pieces.slice(1)) yield { piece };
  }
}

function kindText({ kind, compression, extentOffset, pastEnd }: ExtentReport): string {
  const codec = compression + (extentOffset > 0 ? `+${extentOffset}` : '');
  const name = compression === 'none' ? kind : kind === 'regular' ? codec : `${kind},${codec}`;
  return pastEnd ? `${name},past-end` : name;
}

const COLUMNS: Column<Row>[] = [
  { title: 'Offset', align: 'right', cell: ({ extent }) => extent?.fileOffset ?? '' },
  { title: 'Length', align: 'right', cell: ({ extent }) => extent?.length ?? '' },
  { title: 'Kind', cell: ({ extent }) => (extent ? kindText(extent) : '') },
  { title: 'Logical', align: 'right', cell: ({ piece }) => piece?.logical ?? '-' },
  { title: 'Stored', align: 'right', cell: ({ piece }) => piece?.length ?? '-' },
  { title: 'Device:offset', cell: ({ piece }) => (piece ? placesText(piece.places) : '-') },
];

export default dumpCommand({
  summary: 'Map a file from its offsets down to the devices',
  description:
    'Shows each range of the file as of the last commit, with its logical address and the place of each copy. An ' +
    'extent that is not contiguous on a device takes a line for each piece. With --json it prints one object for ' +
    'each extent, one a line.',
  examples: [{ description: 'Where a swap file lies', command: 'btrkit dump extents disk.img /var/swapfile' }],
  args: {
    path: bytesArg({ description: 'a file in the image', required: true }),
  },
  flags: subvolFlag,
  run(context, { args, flags }) {
    const { path } = args;
    const forest = openTrees(context, 'data');
    if (hasLog(forest)) context.observer.warn('this is the last commit; the fsync log may change the file');
    const file = startingAt(new FileSystem(forest), flags).resolve(path);
    if (file.kind === 'dir') throw unixError('EISDIR', display(path));
    const extents = reportExtents(file, context.onDamage);
    if (flags.json) for (const extent of extents) printJson(extent);
    else printTable(COLUMNS, rowsOf(extents));
  },
});
