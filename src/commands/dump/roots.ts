import * as Flags from '@oclif/core/flags';
import { dumpCommand, openTrees } from '../../cli/bases/dump-command.js';
import { imageSource } from '../../cli/flags/image-flags.js';
import { printJson } from '../../cli/terminal/output.js';
import { type Column, printTable } from '../../cli/terminal/table.js';
import { treeName } from '../../core/format/key.js';
import { type ListedRoot, listRoots } from '../../core/recovery/root-candidates.js';

const MAX_NAMED_TREES = 3;

function stateOf({ fault, lostTrees }: ListedRoot): string {
  if (fault) return `unreadable: ${fault}`;
  if (lostTrees.length === 0) return 'readable';
  const more = lostTrees.length - MAX_NAMED_TREES;
  return `lost: ${lostTrees.slice(0, MAX_NAMED_TREES).map(treeName).join(', ')}${more > 0 ? ` and ${more} more` : ''}`;
}

function rootJson({ generation, address, level, source, subvolumes, fault, lostTrees }: ListedRoot): object {
  return {
    generation: String(generation),
    address: String(address),
    level,
    source,
    subvolumes,
    fault: fault ?? null,
    lostTrees: lostTrees.map(String),
  };
}

const COLUMNS: Column<ListedRoot>[] = [
  { title: 'Generation', cell: ({ generation }) => generation, align: 'right' },
  { title: 'Address', cell: ({ address }) => address, align: 'right' },
  { title: 'Level', cell: ({ level }) => level, align: 'right', optional: true },
  { title: 'Source', cell: ({ source }) => source },
  { title: 'Subvolumes', cell: ({ fault, subvolumes }) => (fault ? '-' : subvolumes), align: 'right', optional: true },
  { title: 'State', cell: stateOf },
];

export default dumpCommand({
  summary: 'List the versions of the root tree from which files may be read',
  description:
    "Shows the superblock's root and its backups, newest first, and for each whether the root blocks of its trees can " +
    'still be read. If none is usable, or with --scan, the devices are searched for more. Give an address to --root ' +
    'of any reading command to see the file system as it was then. The older a root, the more of what it points to ' +
    'has been overwritten.',
  examples: [
    { description: 'List the roots', command: 'btrkit dump roots disk.img' },
    { description: 'Look for older ones too', command: 'btrkit dump roots --scan disk.img' },
    { description: 'Get the files as of one', command: 'btrkit restore --root 30654464 disk.img out' },
  ],
  flags: {
    scan: Flags.boolean({ summary: 'Read the devices from end to end, to find roots that no superblock names' }),
  },
  run(context, { args, flags }) {
    const { blocks } = openTrees(context, 'chunks', imageSource(args.image, { ...flags, root: undefined }));
    const roots = listRoots(blocks, flags.scan);
    if (flags.json) roots.map(rootJson).forEach((root) => printJson(root));
    else printTable(COLUMNS, roots);
  },
});
