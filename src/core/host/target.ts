// Where files go that are taken out of an image.
import type { ByteString } from '../base/byte-string.js';
import { BtrkitError, systemError } from '../base/errors.js';
import type { Range } from '../base/ranges.js';
import type { FileKind, InodeItem } from '../format/inode-items.js';

/** The bytes of a regular file. What no piece has is zeros. */
export interface Content {
  /** Where there may be pieces, in order. */
  dataRanges(): Iterable<Range>;
  /** Each is valid only until the next. */
  pieces(): Iterable<{ readonly start: number; readonly bytes: Buffer }>;
  /** After `pieces`: whether some could not be read. */
  isDamaged(): boolean;
}

export interface TargetEntry {
  /** From the top, which is `/`. */
  readonly path: ByteString;
  /** Not `.` or `..`, and without `/` or NUL. */
  readonly name: ByteString;
  /** Tells the file from all others in the image, in digits and dashes. */
  readonly id: string;
  readonly kind: FileKind;
  readonly item: InodeItem;
  readonly xattrs: readonly { readonly name: ByteString; readonly value: Buffer }[];
  /** Of a regular file. */
  readonly content?: Content;
  /** Of a symlink. */
  readonly linkTarget?: ByteString;
  /** The same for all names of a file that has several. */
  readonly linkId?: string;
}

/** What a target may be unable to hold, or its user to set. */
export type Feature = 'owner' | 'mode' | 'time' | 'xattr' | 'hardLink' | 'symlink' | 'device' | 'fifo' | 'socket';

/** Told of each, with the cause. It is no failure. */
export type OnUnset = (feature: Feature, cause: string) => void;

/** `done`: an earlier run made it. `kept`: something else has that name, and stays. `unsupported`: `OnUnset` has been told. */
export type Outcome = 'made' | 'done' | 'kept' | 'unsupported';

/** `Folder` is the target's own handle for a folder that it is filling. */
export interface Target<Folder> {
  open(top: TargetEntry): Folder;
  /** Gives nothing if something else has that name, and stays. */
  enter(parent: Folder, entry: TargetEntry): Folder | undefined;
  /** Whether an earlier run made what `enter` gave. */
  isDone?(folder: Folder): boolean;
  /** Anything but a folder. */
  add(parent: Folder, entry: TargetEntry): Outcome;
  /** Once all that the folder holds has been added and left. Leaving the top ends the work. */
  leave(folder: Folder, entry: TargetEntry): void;
  /** Whether the next entry is worth a try after one has failed with this error code. */
  survives(code: string): boolean;
}

/** Such as the compression of a file: stored as an attribute, but meaningless elsewhere. */
export function isBtrfsProperty(name: ByteString): boolean {
  return name.startsWith('btrfs.');
}

/** Why a system call failed, without its subject. A bug is thrown on. */
export function causeOf(error: unknown): string {
  const failure = systemError(error, 'call');
  if (!(failure instanceof BtrkitError)) throw error;
  return failure.message.replace(/^\w+: /, '');
}
