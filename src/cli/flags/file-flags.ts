// What the commands that take paths inside an image share.
import { existsSync } from 'node:fs';
import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { byteString, type ByteString, parseDisplayed } from '../../core/base/byte-string.js';
import { FileSystem } from '../../core/fs/read/file-system.js';
import { findSubvolume } from '../../core/fs/subvolume/find.js';
import { type ImageFlagValues, scanFlag } from './image-flags.js';

/** A path or a name, in which `\xNN` is any byte. */
export const bytesArg = Args.custom<ByteString>({ parse: async (text) => parseDisplayed(text) });

/** The same for a local file. One that exists under the very name, as a shell's glob gives it, is taken as it is. */
export function parseLocalPath(text: string): ByteString {
  return text.includes('\\') && existsSync(text) ? byteString(text) : parseDisplayed(text);
}

export const localPathArg = Args.custom<ByteString>({ parse: async (text) => parseLocalPath(text) });

export const pathsArg = bytesArg({ description: 'paths in the image', required: true, multiple: true });

export const subvolFlag = {
  subvol: Flags.string({
    summary: 'Start paths at this subvolume, not at the top-level one',
    helpValue: 'PATH|ID',
    helpGroup: 'IMAGE',
  }),
};

/** For commands that show files as a mount would. They have `imageFlags` too. */
export const readingFlags = {
  ...subvolFlag,
  ...scanFlag,
  'no-replay': Flags.boolean({ summary: 'Show the last commit, without the fsync log', helpGroup: 'IMAGE' }),
};

export interface ReadingFlagValues extends ImageFlagValues {
  subvol?: string;
  'no-replay'?: boolean;
  deleted?: boolean;
}

/** Makes paths start where `--subvol` says. */
export function startingAt(fs: FileSystem, { subvol }: { subvol?: string }): FileSystem {
  if (subvol !== undefined) fs.topId = findSubvolume(fs.forest, parseDisplayed(subvol), { takesDeleted: true });
  return fs;
}
