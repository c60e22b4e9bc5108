import { hasFlag } from '../base/numbers.js';
import { SuperFlag } from '../format/superblock.js';
import type { Volume } from './volume.js';

/** A metadata dump, or an image restored from one. It has no file data. */
export function isMetadataDump({ superblock: { flags }, metadump }: Volume): boolean {
  return metadump !== undefined || hasFlag(flags, SuperFlag.METADUMP) || hasFlag(flags, SuperFlag.METADUMP_V2);
}
