// What becomes of the files of a source as they enter an image, new or not. Options are spelled as for mkfs.btrfs.
import { type ByteString, parseDisplayed, splitPath } from '../base/byte-string.js';
import { UsageError } from '../base/errors.js';
import { type Option, optionName } from '../base/remedy.js';
import { InodeFlag, MAX_OWNER_ID } from '../format/inode-items.js';
import type { FileTree } from './tar/unpack.js';

export interface ShapeOptions {
  /** Stores identical data once. */
  readonly dedupe?: boolean;
  /** `UID:GID`, for all files. */
  readonly owner?: string;
  /** Each `[TYPE:]DIR`, a folder of the source that becomes a subvolume. */
  readonly subvolumes?: readonly string[];
  /** Each `FLAGS:PATH`. */
  readonly inodeFlags?: readonly string[];
}

export interface Shape {
  readonly dedupe: boolean;
  readonly owner: { readonly uid: number; readonly gid: number } | undefined;
  readonly subvolumes: readonly SubvolumeOption[];
  readonly inodeFlags: readonly FlagsOption[];
}

interface PathOption {
  /** As it was typed, after the name of its option. */
  readonly text: string;
  /** From the top of the source. */
  readonly names: readonly ByteString[];
}

export interface SubvolumeOption extends PathOption {
  readonly isReadOnly: boolean;
  readonly isDefault: boolean;
}

interface FlagsOption extends PathOption {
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

function parseSubvolumes(values: readonly string[], name: string): SubvolumeOption[] {
  const subvolumes = values.map((value) => {
    const [prefix = '', kind = 'rw'] = /^(rw|ro|default|default-ro):/.exec(value) ?? [];
    const [text, names] = [`${name} ${value}`, namesOf(value.slice(prefix.length))];
    if (value === prefix) throw new UsageError(`${text}: there is no path`, 'The top of the source is /.');
    return { text, names, isReadOnly: kind.endsWith('ro'), isDefault: kind.startsWith('default') };
  });
  if (subvolumes.filter(({ isDefault }) => isDefault).length > 1)
    throw new UsageError('only one subvolume can be the default');
  const paths = subvolumes.map(({ names }) => names.join('/'));
  const repeated = subvolumes.find((_, index) => paths.indexOf(paths[index]) < index);
  if (repeated) throw new UsageError(`${repeated.text}: that folder is named twice`);
  return subvolumes;
}

function parseInodeFlags(value: string): FlagsOption {
  const [text, colon] = [`${optionName('inodeFlags')} ${value}`, value.indexOf(':')];
  const hint = 'Give FLAGS:PATH, where FLAGS is nodatacow, nodatasum or both with a comma between.';
  if (colon < 0) throw new UsageError(`${text}: there is no path`, hint);
  let flags = 0;
  for (const name of value.slice(0, colon).split(',')) {
    const flag = FLAGS_BY_NAME.get(name);
    if (flag === undefined) throw new UsageError(`unknown inode flag "${name}"`, hint);
    flags |= flag;
  }
  return { text, names: namesOf(value.slice(colon + 1)), flags };
}

function parseOwner(text: string): Shape['owner'] {
  const [uid, gid] = /^\d+:\d+$/.test(text) ? text.split(':').map(Number) : [NaN, NaN];
  if (uid <= MAX_OWNER_ID && gid <= MAX_OWNER_ID) return { uid, gid };
  throw new UsageError(`"${text}" is no owner`, 'Give two numbers, as in 1000:100.');
}

export function parseShape(
  { dedupe = false, owner, subvolumes = [], inodeFlags = [] }: ShapeOptions,
  option: Option,
): Shape {
  return {
    dedupe,
    owner: owner === undefined ? undefined : parseOwner(owner),
    subvolumes: parseSubvolumes(subvolumes, optionName(option)),
    inodeFlags: inodeFlags.map(parseInodeFlags),
  };
}

/** Once all files are there: the top folder of each subvolume. Throws for an option that names nothing. */
export function findNamedPaths<Node>(
  tree: Pick<FileTree<Node>, 'top' | 'find' | 'kindOf'>,
  shape: Shape,
): Map<Node, SubvolumeOption> {
  const findNamed = ({ text, names }: PathOption, kind: 'file' | 'folder'): Node => {
    let node: Node | undefined = tree.top;
    for (const name of names)
      node = node !== undefined && tree.kindOf(node) === 'dir' ? tree.find(node, name) : undefined;
    if (node !== undefined && (kind === 'file' || tree.kindOf(node) === 'dir')) return node;
    throw new UsageError(`${text}: there is no such ${kind}`, 'Give the path from the top of the source.');
  };
  for (const option of shape.inodeFlags) findNamed(option, 'file');
  return new Map(shape.subvolumes.map((option) => [findNamed(option, 'folder'), option]));
}

/** What a path gets from the options that name it or a folder above it. */
export function flagsAt(options: readonly FlagsOption[], path: readonly ByteString[]): number {
  return options.reduce(
    (all, { names, flags }) => (names.every((name, index) => name === path[index]) ? all | flags : all),
    0,
  );
}
