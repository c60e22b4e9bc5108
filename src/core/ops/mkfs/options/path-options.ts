// The options that name paths of the source, as mkfs.btrfs spells them.
import { type ByteString, parseDisplayed, splitPath } from '../../../base/byte-string.js';
import { UsageError } from '../../../base/errors.js';
import { optionName } from '../../../base/remedy.js';
import { InodeFlag } from '../../../format/inode-items.js';

export interface PathOption {
  /** As it was typed. */
  readonly text: string;
  /** From the top of the source. */
  readonly names: readonly ByteString[];
}

export interface SubvolumeOption extends PathOption {
  readonly isReadOnly: boolean;
  readonly isDefault: boolean;
}

export interface FlagsOption extends PathOption {
  readonly flags: number;
}

const FLAGS_BY_NAME = new Map([
  ['nodatacow', InodeFlag.NODATACOW | InodeFlag.NODATASUM],
  ['nodatasum', InodeFlag.NODATASUM],
]);

function namesOf(path: string): ByteString[] {
  const names = splitPath(parseDisplayed(path)).filter((name) => name !== '.');
  if (names.includes('..' as ByteString)) throw new UsageError(`${path}: give a path from the top, without ".."`);
  return names;
}

export function parseSubvolumes(texts: readonly string[]): SubvolumeOption[] {
  const subvolumes = texts.map((text) => {
    const [prefix = '', kind = 'rw'] = /^(rw|ro|default|default-ro):/.exec(text) ?? [];
    const names = namesOf(text.slice(prefix.length));
    if (text === prefix)
      throw new UsageError(`${optionName('subvolumes')} ${text}: there is no path`, 'The top of the source is /.');
    return { text, names, isReadOnly: kind.endsWith('ro'), isDefault: kind.startsWith('default') };
  });
  if (subvolumes.filter(({ isDefault }) => isDefault).length > 1)
    throw new UsageError('only one subvolume can be the default');
  const paths = subvolumes.map(({ names }) => names.join('/'));
  const repeated = subvolumes.find((_, index) => paths.indexOf(paths[index]) < index);
  if (repeated) throw new UsageError(`${optionName('subvolumes')} ${repeated.text}: that folder is named twice`);
  return subvolumes;
}

export function parseInodeFlags(text: string): FlagsOption {
  const colon = text.indexOf(':');
  const hint = 'Give FLAGS:PATH, where FLAGS is nodatacow, nodatasum or both with a comma between.';
  if (colon < 0) throw new UsageError(`${optionName('inodeFlags')} ${text}: there is no path`, hint);
  let flags = 0;
  for (const name of text.slice(0, colon).split(',')) {
    const flag = FLAGS_BY_NAME.get(name);
    if (flag === undefined) throw new UsageError(`unknown inode flag "${name}"`, hint);
    flags |= flag;
  }
  return { text, names: namesOf(text.slice(colon + 1)), flags };
}

/** What a path gets from the options that name it or a folder above it. */
export function flagsAt(options: readonly FlagsOption[], path: readonly ByteString[]): number {
  return options.reduce(
    (all, { names, flags }) => (names.every((name, index) => name === path[index]) ? all | flags : all),
    0,
  );
}
