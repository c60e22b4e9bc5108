import * as Flags from '@oclif/core/flags';
import { namedNodes, recursiveFlag } from '../cli/flags/edit-flags.js';
import { pathsArg } from '../cli/flags/file-flags.js';
import { jsonFlag, sizeFlag } from '../cli/flags/image-flags.js';
import { print, printJson } from '../cli/terminal/output.js';
import { printTable } from '../cli/terminal/table.js';
import { verbCommand } from '../cli/bases/verb.js';
import { formatSize, plural } from '../core/base/sizes.js';
import { parseCompression } from '../core/format/codecs/compression.js';
import { defragment, type DefragReport, type ExtentCount } from '../core/fs/write/data/defrag.js';

function reportJson({ rewrittenBytes, before, after, ...counts }: DefragReport): object {
  const countJson = ({ extents, diskBytes }: ExtentCount): object => ({ extents, diskBytes: String(diskBytes) });
  return { ...counts, rewrittenBytes: String(rewrittenBytes), before: countJson(before), after: countJson(after) };
}

function printReport({ files, changedFiles, rewrittenBytes, sharedExtents, before, after }: DefragReport): void {
  printTable<[string, ExtentCount]>(
    [
      { title: '', cell: ([when]) => when },
      { title: 'Extents', align: 'right', cell: ([, { extents }]) => extents },
      { title: 'On disk', align: 'right', cell: ([, { diskBytes }]) => formatSize(diskBytes) },
    ],
    [
      ['Before', before],
      ['After', after],
    ],
  );
  print(`Rewrote ${formatSize(rewrittenBytes)} in ${changedFiles} of ${plural(files, 'file')}.`);
  if (sharedExtents > 0) print(`Left ${plural(sharedExtents, 'shared extent')} alone; --shared rewrites those too.`);
}

export default verbCommand({
  summary: 'Join the small extents of files',
  description: `Finds runs of small neighbouring extents, and writes each run anew as one. Holes, preallocated extents and what snapshots or clones share are left alone. Content and times do not change.

It is one transaction, so there must be free space for all that is rewritten.`,
  examples: [
    { description: 'Defragment one file', command: 'btrkit defrag disk.img /var/lib/db.sqlite' },
    { description: 'Compress a folder', command: 'btrkit defrag -r --compress zstd:9 disk.img /usr' },
  ],
  args: { path: pathsArg },
  flags: {
    ...recursiveFlag('Take the files below folders, but not in other subvolumes'),
    'target-size': sizeFlag({ char: 't', summary: 'Leave extents of at least this size alone [default: 32M]' }),
    compress: Flags.string({
      char: 'c',
      summary: 'Rewrite all data with zlib, lzo or zstd, or with "no" plainly',
      helpValue: 'ALGO[:LEVEL]',
    }),
    shared: Flags.boolean({ summary: 'Rewrite shared extents too, which then take room twice' }),
    ...jsonFlag,
  },
  run(session, { args, flags }) {
    const { recursive, shared, compress } = flags;
    const compression = compress === undefined ? undefined : (parseCompression(compress) ?? false);
    const tops = namedNodes(session, args.path, {});
    const report = defragment(session, tops, { recursive, shared, compression, targetSize: flags['target-size'] });
    return () => (flags.json ? printJson(reportJson(report)) : printReport(report));
  },
});
