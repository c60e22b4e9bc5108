import type { Interfaces } from '@oclif/core';
import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { loadCatalogue } from '../cli/catalogue.js';
import { noteChangeMade } from '../cli/change-made.js';
import { command, type Declaration } from '../cli/command.js';
import { parseLocalPath } from '../cli/flags/file-flags.js';
import {
  imageSource,
  jsonFlag,
  placeFlags,
  REPEATED,
  sizeFlag,
  threadsFlag,
  undoFlag,
} from '../cli/flags/image-flags.js';
import { CONTENT, newSubvolumeFlag, shapeFlags } from '../cli/flags/shape-flags.js';
import { parseWords } from '../cli/parse-words.js';
import { printFeatures, printSummary, printSummaryJson } from '../cli/reports/mkfs-summary.js';
import { print } from '../cli/terminal/output.js';
import { UsageError } from '../core/base/errors.js';
import { formatImage } from '../core/ops/mkfs/format-image.js';

const FORMAT = { helpGroup: 'FORMAT' };
const SIZE = { helpGroup: 'SIZE' };
const ZONES = { helpGroup: 'ZONE' };

/** Flags of mkfs.btrfs, with what to do instead. */
const UNSUPPORTED = {
  reflink: 'Leave it out: the data is copied.',
  leafsize: 'Use --nodesize.',
  'alloc-start': 'Use --offset to leave the start of a device alone.',
  param: 'It is for testing mkfs.btrfs itself.',
  'num-global-roots': 'It belongs to extent-tree-v2, which is experimental.',
};
const SHORT_UNSUPPORTED = new Map<string, keyof typeof UNSUPPORTED>([
  ['-l', 'leafsize'],
  ['-A', 'alloc-start'],
]);

function refuseUnsupported(words: readonly string[]): void {
  for (const word of words.slice(0, words.includes('--') ? words.indexOf('--') : undefined)) {
    const name = SHORT_UNSUPPORTED.get(word) ?? /^--([^=]+)/.exec(word)?.[1];
    const [, hint] = Object.entries(UNSUPPORTED).find(([flag]) => flag === name) ?? [];
    if (hint) throw new UsageError(`btrkit does not support mkfs.btrfs's --${name}`, hint);
  }
}

/** Image builders add the user's flags to their own, and mkfs.btrfs takes the last value of these. */
const LAST_COUNTS =
  'data metadata checksum nodesize sectorsize label uuid device-uuid byte-count rootdir compress'.split(' ');

function sourceDateEpoch(): number | undefined {
  const text = process.env.SOURCE_DATE_EPOCH;
  if (!text) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new UsageError(`SOURCE_DATE_EPOCH is "${text}", which is no number of seconds since 1970`);
}

async function parseAsMkfsBtrfs(
  words: string[],
  syntax: Declaration<Interfaces.ArgInput, Interfaces.FlagInput>,
): Promise<object> {
  refuseUnsupported(words);
  const repeated = LAST_COUNTS.map((name) => [name, { ...syntax.flags[name], ...REPEATED }]);
  const input = await parseWords(words, { ...syntax, flags: { ...syntax.flags, ...Object.fromEntries(repeated) } });
  const values = input.flags as Record<string, unknown>;
  for (const name of LAST_COUNTS) values[name] = (values[name] as unknown[] | undefined)?.at(-1);
  return input;
}

export default command({
  summary: 'Make a file system, empty or from a folder or a tar archive',
  description: `Takes the flags of mkfs.btrfs, and needs no root. A missing file is made: without -b, as small as it can be. Several devices make one file system.

With SOURCE_DATE_EPOCH in the environment and -U, the same input gives the same bytes. Times after that moment are set back to it.`,
  usage: 'mkfs [FLAGS] IMAGE...',
  examples: [
    { description: 'An empty file system of 1 GiB', command: 'btrkit mkfs -b 1G -L data disk.img' },
    {
      description: 'The smallest image that holds a folder, with 100 MiB to spare',
      command: 'btrkit mkfs --rootdir tree --compress zstd --free 100M --owner 0:0 disk.img',
    },
    {
      description: 'A container as an image, with /home as a subvolume',
      command: 'docker export app | btrkit mkfs --from-tar - --subvol home disk.img',
    },
    { description: 'Two mirrors', command: 'btrkit mkfs -b 1G -d raid1 -m raid1 a.img b.img' },
  ],
  strict: false,
  args: { image: Args.string({ description: 'an image file or a block device; several for RAID' }) },
  flags: {
    data: Flags.string({
      ...FORMAT,
      char: 'd',
      helpValue: 'PROFILE',
      summary: 'single (the default), dup, raid0, raid1, raid1c3, raid1c4, raid10, raid5 or raid6',
    }),
    metadata: Flags.string({
      ...FORMAT,
      char: 'm',
      helpValue: 'PROFILE',
      summary: 'The same for metadata [default: dup, or raid1 on several devices]',
    }),
    mixed: Flags.boolean({ ...FORMAT, char: 'M', summary: 'Keep data and metadata in the same block groups' }),
    checksum: Flags.string({
      ...FORMAT,
      aliases: ['csum'],
      helpValue: 'TYPE',
      summary: 'crc32c (the default), xxhash, sha256 or blake2; also --csum',
    }),
    nodesize: sizeFlag({ ...FORMAT, char: 'n', summary: 'The size of a tree block [default: 16k]' }),
    sectorsize: sizeFlag({ ...FORMAT, char: 's', summary: 'The size of a data block [default: 4k]' }),
    features: Flags.string({
      ...FORMAT,
      ...REPEATED,
      char: 'O',
      helpValue: 'LIST',
      summary: 'Turn features on or, with ^, off; list-all lists them',
    }),
    'runtime-features': Flags.string({ ...FORMAT, ...REPEATED, char: 'R', helpValue: 'LIST', summary: 'As -O' }),
    label: Flags.string({ ...FORMAT, char: 'L', helpValue: 'TEXT', summary: 'The label' }),
    uuid: Flags.string({ ...FORMAT, char: 'U', helpValue: 'UUID', summary: 'The UUID of the file system' }),
    'device-uuid': Flags.string({ ...FORMAT, helpValue: 'UUID', summary: 'The UUID of its one device' }),
    seeding: Flags.boolean({ ...FORMAT, summary: 'Make a seed device: read-only, for others to grow from' }),
    'byte-count': sizeFlag({ ...SIZE, char: 'b', summary: 'The size of each device' }),
    shrink: Flags.boolean({ ...SIZE, summary: 'Make the file system, and a file, as small as they can be' }),
    free: sizeFlag({ ...SIZE, summary: 'Leave room for this much more data' }),
    'dry-run': Flags.boolean({ ...SIZE, summary: 'Print the size of each device in bytes, and write nothing' }),
    rootdir: Flags.string({ ...CONTENT, char: 'r', helpValue: 'DIR', summary: 'Copy this folder' }),
    'from-tar': Flags.string({
      ...CONTENT,
      helpValue: 'FILE',
      summary: 'Unpack this tar archive (plain, gzip or zstd); - is standard input',
    }),
    compress: Flags.string({ ...CONTENT, helpValue: 'ALGO[:LEVEL]', summary: 'zlib (1-9), lzo, zstd (1-15) or no' }),
    ...shapeFlags,
    subvol: newSubvolumeFlag,
    'zone-size': sizeFlag({ ...ZONES, summary: 'With -O zoned on a file: the size of a zone [default: 256M]' }),
    'zone-capacity': sizeFlag({ ...ZONES, summary: 'How much of each sequential zone holds data [default: all]' }),
    'max-active-zones': Flags.integer({
      ...ZONES,
      summary: 'At most N zones are active at once [default: no limit]',
      helpValue: 'N',
    }),
    'conventional-zones': Flags.integer({
      ...ZONES,
      summary: 'The first N zones are conventional [default: 0]',
      helpValue: 'N',
    }),
    force: Flags.boolean({ char: 'f', summary: 'Overwrite a file system or a partition table' }),
    nodiscard: Flags.boolean({ char: 'K', summary: 'Do not discard what the devices hold' }),
    quiet: Flags.boolean({ char: 'q', summary: 'Print no summary and no progress' }),
    verbose: Flags.boolean({ char: 'v', summary: 'Print the summary with more detail, in a dry run too' }),
    version: Flags.boolean({ char: 'V', summary: 'Print the version of btrkit' }),
    ...threadsFlag,
    ...jsonFlag,
    ...undoFlag,
    ...placeFlags,
  },
  parse: parseAsMkfsBtrfs,
  async run({ observer }, { argv, flags }) {
    if (flags.version) return print(`btrkit ${(await loadCatalogue()).version}`);
    const features = [...(flags.features ?? []), ...(flags['runtime-features'] ?? [])];
    if (features.some((list) => list.split(',').includes('list-all'))) return printFeatures(flags.json);
    const [image, ...device] = argv;
    if (argv.length === 0) throw new UsageError('name an image file or a device', 'See `btrkit mkfs --help`.');
    if (flags.quiet) observer.silence();
    const { rootdir, 'from-tar': tar, 'dry-run': dryRun = false } = flags;
    const made = formatImage(imageSource(image, { ...flags, device }), {
      ...flags,
      size: flags['byte-count'],
      nodeSize: flags.nodesize,
      sectorSize: flags.sectorsize,
      deviceUuid: flags['device-uuid'],
      features: flags.mixed ? [...features, 'mixed-bg'] : features,
      zoneSize: flags['zone-size'],
      zoneCapacity: flags['zone-capacity'],
      maxActiveZones: flags['max-active-zones'],
      conventionalZones: flags['conventional-zones'],
      subvolumes: flags.subvol,
      inodeFlags: flags['inode-flags'],
      rootdir: rootdir === undefined ? undefined : parseLocalPath(rootdir),
      tar: tar === undefined ? undefined : parseLocalPath(tar),
      dryRun,
      epoch: sourceDateEpoch(),
      observer,
    });
    if (!dryRun) noteChangeMade();
    if (flags.json) printSummaryJson(made, dryRun);
    else if (dryRun && !flags.verbose) for (const { size } of made.devices) print(String(size));
    else if (dryRun || !flags.quiet) printSummary(made, flags.verbose);
  },
});
