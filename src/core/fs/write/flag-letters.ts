import { UsageError } from '../../base/errors.js';
import { InodeFlag } from '../../format/inode-items.js';

/** As chattr(1) has them. */
const FLAGS_BY_LETTER = new Map<string, number>([
  ['a', InodeFlag.APPEND],
  ['A', InodeFlag.NOATIME],
  ['c', InodeFlag.COMPRESS],
  ['C', InodeFlag.NODATACOW],
  ['d', InodeFlag.NODUMP],
  ['D', InodeFlag.DIRSYNC],
  ['i', InodeFlag.IMMUTABLE],
  ['m', InodeFlag.NOCOMPRESS],
  ['S', InodeFlag.SYNC],
]);
const LETTERS = [...FLAGS_BY_LETTER.keys()].join('');

function flagsOf(letters: string): number {
  return [...letters].reduce((flags, letter) => flags | (FLAGS_BY_LETTER.get(letter) ?? 0), 0);
}

export function flagLetters(flags: number): string {
  return [...LETTERS].filter((letter) => flags & flagsOf(letter)).join('');
}

/** Reads words such as `+C`, `-ia` and `=c`, into a function from an inode's flags to its new ones. */
export function parseFlagChanges(words: readonly string[]): (flags: number) => number {
  const wrong = words.find((word) => !new RegExp(`^(?:[-+][${LETTERS}]+|=[${LETTERS}]*)$`).test(word));
  if (wrong !== undefined)
    throw new UsageError(`"${wrong}" is not a change of flags`, `Give +, - or = and letters from ${LETTERS}.`);
  return (former) =>
    words.reduce((flags, word) => {
      const named = flagsOf(word.slice(1));
      return word[0] === '-' ? flags & ~named : (word[0] === '=' ? flags & ~flagsOf(LETTERS) : flags) | named;
    }, former);
}
