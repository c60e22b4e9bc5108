// Arguments and flags that several commands have.
import { Args, Flags } from '@oclif/core';
import { parseSize } from '../core/base/sizes.js';
import type { ImageSource } from '../core/device/open-devices.js';

export const imageArg = Args.string({
  description: 'an image file or a block device',
  required: true,
  ignoreStdin: true,
});

export const sizeFlag = Flags.custom<number>({ helpValue: 'SIZE', parse: async (text) => parseSize(text) });

export const jsonFlag = { json: Flags.boolean({ summary: 'Print JSON' }) };

/** How to find the file system. Every command that opens one has them. */
export const imageFlags = {
  device: Flags.string({
    summary: 'A further device of the file system; repeat for each',
    helpValue: 'PATH',
    helpGroup: 'IMAGE',
    multiple: true,
    multipleNonGreedy: true,
  }),
};

export interface ImageFlagValues {
  device?: string[];
}

export function imageSource(image: string, flags: ImageFlagValues): ImageSource {
  return { paths: [image, ...(flags.device ?? [])] };
}

export const threadsFlag = {
  threads: Flags.integer({ summary: 'Use at most N threads [default: one for each core]', helpValue: 'N', min: 1 }),
};
