import { display } from '../../../base/byte-string.js';
import { unixError } from '../../../base/errors.js';
import type { FileOffset } from '../../../base/numbers.js';
import { InodeFlag } from '../../../format/inode-items.js';
import type { EditContext } from '../edit-context.js';
import { type FileNode, type NamedNode, requireRegularFile } from '../../read/file-system.js';
import { isSameNode } from '../dentry.js';
import { FileEditor } from './file-editor.js';

export interface CloneOptions {
  readonly sourceOffset?: FileOffset;
  readonly offset?: FileOffset;
  /** Without it, or if it is zero, up to the source's end. */
  readonly length?: number;
}

/** An extent has checksums or not for all files that use it. */
export function canShare(source: FileNode, target: FileEditor): boolean {
  return target.hasChecksums === ((source.item.flags & InodeFlag.NODATASUM) === 0);
}

/** As FICLONERANGE: a range of one file comes to share the extents of another range. */
export function cloneRange(context: EditContext, source: NamedNode, target: NamedNode, options: CloneOptions): void {
  requireRegularFile(source.node, source.path);
  const editor = new FileEditor(context, target.node, target.path);
  const { size } = source.node.item;
  const { sectorSize } = context.forest.volume;
  const { sourceOffset: start = 0, offset = 0 } = options;
  const length = options.length || size - start;
  const refuse = (reason: string): never => {
    throw unixError('EINVAL', `${display(source.path)} to ${display(target.path)}`, reason);
  };
  if (!canShare(source.node, editor)) refuse('One file has checksums and the other, being NOCOW, has none.');
  if (length < 0 || start + length > size) refuse(`The range reaches past the source's end at ${size}.`);
  if (length === 0) return;
  if (start % sectorSize !== 0 || offset % sectorSize !== 0) refuse(`Offsets must be multiples of ${sectorSize}.`);
  if (length % sectorSize !== 0 && (start + length < size || offset + length < editor.size))
    refuse(`The length must be a multiple of ${sectorSize}, unless the range ends both files.`);
  if (isSameNode(source.node, target.node) && Math.abs(offset - start) < length) refuse('The ranges overlap.');
  editor.share(source.node, { start, end: start + length }, offset);
}
