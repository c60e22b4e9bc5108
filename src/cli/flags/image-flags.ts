// Arguments and flags that several commands have.
import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { UsageError } from '../../core/base/errors.js';
import { parseSize } from '../../core/base/sizes.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import { newFailureLog } from '../../core/device/wrappers/rescue/read-failures.js';

export const imageArg = Args.string({ description: 'an image file or a block device', required: true });

export const sizeFlag = Flags.custom<number>({ helpValue: 'SIZE', parse: async (text) => parseSize(text) });

export const jsonFlag = { json: Flags.boolean({ summary: 'Print JSON' }) };

export const SUPER_COPY = { summary: 'Start from copy N of the superblock', helpValue: 'N', min: 0, max: 2 };

/** For a flag that is given once for each of its values. */
export const REPEATED = { multiple: true, multipleNonGreedy: true } as const;

export const NO_MAP = 'none';

const IMAGE_GROUP = { helpGroup: 'IMAGE' };
const REPEATED_PATH = { ...IMAGE_GROUP, ...REPEATED, helpValue: 'PATH' };

/** Where in a disk the file system is, or is to be, and how to reach it. */
export const placeFlags = {
  partition: Flags.integer({
    ...IMAGE_GROUP,
    summary: 'Use partition N of a whole disk',
    helpValue: 'N',
    min: 1,
    exclusive: ['image-offset'],
  }),
  // A command that has an --offset of its own keeps it: a flag's name wins over an alias.
  'image-offset': sizeFlag({
    ...IMAGE_GROUP,
    summary: 'The file system starts this far into IMAGE; also --offset, where that has no other meaning',
    aliases: ['offset'],
  }),
  direct: Flags.boolean({ ...IMAGE_GROUP, summary: 'Bypass the page cache (O_DIRECT)' }),
};

/** Which disks to read, and which file system on them. */
export const diskFlags = {
  device: Flags.string({ ...REPEATED_PATH, summary: 'A further device of the file system; repeat for each' }),
  ...placeFlags,
  backing: Flags.string({ ...REPEATED_PATH, summary: 'The backing file of a qcow2 disk; repeat for a chain' }),
  map: Flags.string({
    ...REPEATED_PATH,
    summary: `What this GNU ddrescue map lacks is missing; repeat for each device in order, with "${NO_MAP}" for one that has no map`,
    helpValue: 'FILE',
  }),
  fsid: Flags.string({
    ...IMAGE_GROUP,
    summary: 'Use this file system, one of those that `scan` lists, although another was written over it',
    helpValue: 'UUID',
    parse: async (text) => parseFsid(text),
  }),
  'scan-file': Flags.string({
    ...IMAGE_GROUP,
    summary: 'Use what `scan --save` kept, and scan no more',
    helpValue: 'FILE',
  }),
};

/** How to find the file system. Every command that opens one has them. */
export const imageFlags = {
  ...diskFlags,
  super: Flags.integer({ ...IMAGE_GROUP, ...SUPER_COPY }),
  root: Flags.integer({
    ...IMAGE_GROUP,
    summary: 'Start from this root tree, one of those that `dump roots` lists',
    helpValue: 'ADDRESS',
    min: 1,
  }),
};

export const scanFlag = {
  scan: Flags.boolean({
    ...IMAGE_GROUP,
    summary: 'Scan for lost and newer tree blocks, and use the best that is left',
  }),
};

function parseFsid(text: string): string {
  if (/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)) return text.toLowerCase();
  throw new UsageError(`"${text}" is no UUID`, { remedy: 'scan-disks' });
}

/** For commands that write. */
export const undoFlag = {
  'undo-file': Flags.string({
    summary: 'Keep all that is overwritten in this new file, for `btrkit undo`',
    helpValue: 'FILE',
  }),
};

export const dryRunFlag = { 'dry-run': Flags.boolean({ summary: 'Do it all, but write nothing' }) };

export interface ImageFlagValues {
  device?: string[];
  partition?: number;
  'image-offset'?: number;
  direct?: boolean;
  backing?: string[];
  map?: string[];
  super?: number;
  root?: number;
  fsid?: string;
  'scan-file'?: string;
  scan?: boolean;
  /** Only check has these three. */
  backup?: boolean;
  'tree-root'?: number;
  'chunk-root'?: number;
  'undo-file'?: string;
}

export function imageSource(image: string, flags: ImageFlagValues): ImageSource {
  const paths = [image, ...(flags.device ?? [])];
  if (flags.map && flags.map.length > paths.length)
    throw new UsageError(
      'there are more maps than devices',
      'Give one --map for IMAGE, and then one for each --device.',
    );
  return {
    paths,
    maps: flags.map?.map((map) => (map === NO_MAP ? undefined : map)),
    failures: newFailureLog(),
    partition: flags.partition,
    offset: flags['image-offset'],
    direct: flags.direct,
    backing: flags.backing,
    undoFile: flags['undo-file'],
    recovery: {
      superblock: flags.super,
      root: flags['tree-root'] ?? flags.root,
      backup: flags.backup,
      chunkRoot: flags['chunk-root'],
      fsid: flags.fsid,
      scanFile: flags['scan-file'],
      scan: flags.scan,
    },
  };
}

export const threadsFlag = {
  threads: Flags.integer({ summary: 'Use at most N threads [default: one for each core]', helpValue: 'N', min: 1 }),
};
