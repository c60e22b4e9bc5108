import type { ByteString } from '../base/byte-string.js';
import { UsageError } from '../base/errors.js';
import { Superblock } from './superblock.js';

/** Returns a label that a superblock can hold, and refuses any other. */
export function checkLabel(label: ByteString): ByteString {
  const limit = Superblock.fields.label.size - 1;
  if (label.length > limit) throw new UsageError(`the label has ${label.length} bytes, and at most ${limit} fit`);
  if (/[\0\n]/.test(label)) throw new UsageError('a label is one line of text');
  return label;
}
