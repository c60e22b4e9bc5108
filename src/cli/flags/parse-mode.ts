import { UsageError } from '../../core/base/errors.js';
import { UMASK } from '../../core/fs/write/create.js';

/** Gives the new permission bits for the present ones. */
export type ModeChange = (mode: number, isFolder: boolean) => number;

const CLAUSE = /^([ugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+)$/;
const BITS_OF_WHO: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
const BITS_OF_RIGHT: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };
const SET_IDS = BITS_OF_RIGHT.s;

function union(letters: string, bitsOf: (letter: string) => number): number {
  return [...letters].reduce((bits, letter) => bits | bitsOf(letter), 0);
}

function applyClause(mode: number, isFolder: boolean, who: string, actions: string): number {
  const scope = union(who || 'a', (letter) => BITS_OF_WHO[letter]);
  for (const [, operator, rights] of actions.matchAll(/([-+=])(\w*)/g)) {
    const named = union(rights, (letter) => {
      if (letter === 'X') return isFolder || mode & BITS_OF_RIGHT.x ? BITS_OF_RIGHT.x : 0;
      return BITS_OF_RIGHT[letter] ?? ((mode >> (3 * 'ogu'.indexOf(letter))) & 7) * 0o111;
    });
    const bits = named & scope & (who ? ~0 : ~UMASK);
    if (operator === '=') mode &= ~scope | (isFolder ? SET_IDS : 0);
    mode = operator === '-' ? mode & ~bits : mode | bits;
  }
  return mode;
}

/** Reads a mode as GNU chmod does: a folder keeps its set-ID bits unless they are named, or there are five digits. */
export function parseMode(text: string): ModeChange {
  if (/^0*[0-7]{1,4}$/.test(text))
    return (mode, isFolder) => parseInt(text, 8) | (isFolder && text.length < 5 ? mode & SET_IDS : 0);
  const clauses = text.split(',').map((clause) => {
    const match = CLAUSE.exec(clause);
    if (!match) throw new UsageError(`"${text}" is not a mode`, 'Give one such as 644, u+x or go-w,a+rX.');
    return match;
  });
  return (mode, isFolder) =>
    clauses.reduce((result, [, who, actions]) => applyClause(result, isFolder, who, actions), mode & 0o7777);
}
