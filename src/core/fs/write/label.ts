import type { ByteString } from '../../base/byte-string.js';
import { checkLabel } from '../../format/label.js';
import type { EditContext } from './edit-context.js';

/** With a change that is not committed yet. */
export function labelOf(context: EditContext): ByteString {
  return context.superblock.label;
}

export function setLabel(context: EditContext, label: ByteString): void {
  context.transaction.superblock.label = checkLabel(label);
}
