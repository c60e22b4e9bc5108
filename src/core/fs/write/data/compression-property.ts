// Whether a file's new data is compressed: two inode flags, and an extended attribute that names the algorithm.
import type { ByteString } from '../../../base/byte-string.js';
import { type Codec, CODECS, type Compression, parseCompression } from '../../../format/codecs/compression.js';
import { InodeFlag } from '../../../format/inode-items.js';
import type { InodeHandle } from '../items/change-inode.js';

export const COMPRESSION_PROPERTY = 'btrfs.compression' as ByteString;
export const COMPRESSION_FLAGS = InodeFlag.COMPRESS | InodeFlag.NOCOMPRESS;
/** What Linux takes where the flag is set and no algorithm is named. */
export const DEFAULT_CODEC_NAME = 'zlib';

/** Linux compresses only data that has checksums and is copied on write. */
export function canCompress(flags: number): boolean {
  return (flags & (InodeFlag.NODATACOW | InodeFlag.NODATASUM)) === 0;
}

/** Linux goes by the start of the value, and ignores a level. */
export function codecOfProperty(value: Buffer | undefined): Codec | undefined {
  return value && CODECS.find(({ name }) => value.toString('latin1').startsWith(name));
}

/** Whether Linux would accept it. */
export function isCompressionValue(value: Buffer): boolean {
  return codecOfProperty(value) !== undefined || /^(?:no|none|)$/.test(value.toString('latin1'));
}

export function codecOf({ subvolume, inode }: InodeHandle): Codec | undefined {
  return codecOfProperty(subvolume.findXattr(inode, COMPRESSION_PROPERTY));
}

/** What a file itself asks for. */
export function ownCompression(file: InodeHandle, flags: number): Compression | undefined {
  if (flags & InodeFlag.NOCOMPRESS) return undefined;
  return parseCompression(codecOf(file)?.name ?? (flags & InodeFlag.COMPRESS ? DEFAULT_CODEC_NAME : 'no'));
}
