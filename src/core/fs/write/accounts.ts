import { byteString, display } from '../../base/byte-string.js';
import { BtrkitError, UsageError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { MAX_OWNER_ID } from '../../format/inode-items.js';
import type { FileSystem } from '../read/file-system.js';
import { findNode } from './dentry.js';
import type { Owner } from './attributes.js';

const MAX_TABLE_SIZE = 64 * MIB;

/** The fields of a name's line in a table of the image. This machine's accounts mean nothing there. */
function lookUp(fs: FileSystem, table: string, name: string): string[] {
  const node = findNode(fs, byteString(table));
  const text = `${node?.kind === 'file' ? fs.reader(node).read(0, MAX_TABLE_SIZE).toString() : ''}\nroot:x:0:0`;
  const line = text.split('\n').find((candidate) => candidate.startsWith(`${name}:`));
  if (!line) throw new BtrkitError('EINVAL', `the image's ${table} has no "${name}"`, 'Give the number instead.');
  return line.split(':');
}

function idOf(text: string | undefined): number {
  if (/^\d+$/.test(text ?? '') && Number(text) <= MAX_OWNER_ID) return Number(text);
  throw new UsageError(
    `"${display(byteString(text ?? ''))}" is not a user or group id`,
    `They go from 0 to ${MAX_OWNER_ID}.`,
  );
}

/** Reads USER, USER:GROUP, :GROUP, or USER: for the user's login group. */
export function parseOwner(fs: FileSystem, text: string): Owner {
  const [user, group, ...rest] = text.split(':');
  if (rest.length > 0 || !(user || group) || (group === '' && /^\d+$/.test(user)))
    throw new UsageError(`"${text}" is not an owner`, 'Give USER, USER:GROUP or :GROUP.');
  const resolve = (name: string, table: string): number =>
    idOf(/^-?\d+$/.test(name) ? name : lookUp(fs, table, name)[2]);
  return {
    uid: user ? resolve(user, '/etc/passwd') : undefined,
    gid: group === '' ? idOf(lookUp(fs, '/etc/passwd', user)[3]) : group ? resolve(group, '/etc/group') : undefined,
  };
}
