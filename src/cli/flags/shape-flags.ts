// What mkfs and put can make of the files that they bring into an image.
import { Flags } from '@oclif/core';
import { REPEATED } from './image-flags.js';

export const CONTENT = { helpGroup: 'CONTENT' };
const EACH = { ...CONTENT, ...REPEATED };

export const shapeFlags = {
  dedupe: Flags.boolean({ ...CONTENT, summary: 'Store identical files once, as reflinks' }),
  owner: Flags.string({ ...CONTENT, helpValue: 'UID:GID', summary: 'Give all files this owner' }),
  'inode-flags': Flags.string({
    ...EACH,
    helpValue: 'FLAGS:PATH',
    summary: 'Set nodatacow or nodatasum on this path of the source, and all below it',
  }),
};

/** It has another name in each, since put's --subvol says where paths start. */
export const newSubvolumeFlag = Flags.string({
  ...EACH,
  char: 'u',
  helpValue: '[TYPE:]DIR',
  summary: 'Make this folder of the source a subvolume; TYPE is rw, ro, default or default-ro',
});
