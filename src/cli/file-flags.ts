// What the commands that take paths inside an image share.
import { Flags } from '@oclif/core';
import { parseDisplayed } from '../core/base/byte-string.js';
import { FileSystem } from '../core/fs/file-system.js';
import { findSubvolume } from '../core/fs/find-subvolume.js';
import type { Forest } from '../core/tree/forest.js';
import type { ImageFlagValues } from './flags.js';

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
  'no-replay': Flags.boolean({ summary: 'Show the last commit, without the fsync log', helpGroup: 'IMAGE' }),
};

export interface ReadingFlagValues extends ImageFlagValues {
  subvol?: string;
  'no-replay'?: boolean;
}

/** The files of a forest, with paths that start where `--subvol` says. */
export function fileSystemOf(forest: Forest, { subvol }: { subvol?: string }): FileSystem {
  const fs = new FileSystem(forest);
  if (subvol !== undefined) fs.topId = findSubvolume(forest, parseDisplayed(subvol));
  return fs;
}
