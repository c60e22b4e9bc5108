// What the verbs that edit files share.
import * as Flags from '@oclif/core/flags';
import { type ByteString, display } from '../../core/base/byte-string.js';
import { DamageError } from '../../core/base/errors.js';
import type { EditContext } from '../../core/fs/write/edit-context.js';
import type { NamedNode } from '../../core/fs/read/file-system.js';
import { isPlaceholder } from '../../core/fs/write/dentry.js';
import { walk } from '../../core/fs/read/walk.js';

export const exactlyFlag = {
  'no-target-directory': Flags.boolean({ char: 'T', summary: 'DEST is the new name, even if it is a folder' }),
};

export function recursiveFlag(summary: string): { recursive: ReturnType<typeof Flags.boolean<boolean>> } {
  return { recursive: Flags.boolean({ char: 'r', charAliases: ['R'], summary }) };
}

/** Only with a capital, since `-r` can be a mode. */
export const descendFlag = {
  recursive: Flags.boolean({ char: 'R', summary: 'Also all that is below a folder; follows no symlink there' }),
};

export const noDereferenceFlag = {
  'no-dereference': Flags.boolean({ summary: 'Take a symlink itself, not what it leads to' }),
};

/** What the paths name, and with `recursive` all that is below. */
export function* namedNodes(
  context: EditContext,
  paths: readonly ByteString[],
  flags: { recursive?: boolean; 'no-dereference'?: boolean },
): Generator<NamedNode> {
  const onFault = (path: ByteString, reason: string): never => {
    throw new DamageError(`${display(path)}: ${reason}`);
  };
  for (const path of paths) {
    const node = context.fs.resolve(path, { followLast: !flags['no-dereference'] });
    yield { node, path };
    for (const below of flags.recursive && node.kind === 'dir' ? walk(context.fs, node, path, { onFault }) : []) {
      if (!isPlaceholder(below.node)) yield below;
      context.boundMemory();
    }
  }
}
