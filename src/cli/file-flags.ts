// What the commands that take paths inside an image share.
import { Flags } from '@oclif/core';
import { parseDisplayed } from '../core/base/byte-string.js';
import type { Observer } from '../core/base/observer.js';
import { FileSystem } from '../core/fs/file-system.js';
import { findSubvolume } from '../core/fs/find-subvolume.js';
import { openWith, withLogReplayed } from '../core/log/open.js';
import type { Forest } from '../core/tree/forest.js';
import { openImage } from '../core/tree/open-forest.js';
import { type ImageFlagValues, imageSource } from './flags.js';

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

/** Opens an image read-only. Close `forest.volume` when done. */
export function openFileSystem(image: string, flags: ReadingFlagValues, observer: Observer): FileSystem {
  return openWith(
    () => openImage(imageSource(image, flags), 'read', observer),
    (forest) => fileSystemOf(flags['no-replay'] ? forest : withLogReplayed(forest), flags),
  );
}
