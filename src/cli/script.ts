// Splits the text of a script into lines of words.
import { BtrkitError, UsageError } from '../core/base/errors.js';
import { decodeText } from '../core/base/text.js';

export interface ScriptLine {
  /** Of its first line, if it is continued. */
  readonly number: number;
  readonly words: string[];
  /** Those of the words that a shell would have expanded. */
  readonly unexpanded: string[];
}

const WORD = /(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^ \t'"\\])+/sy;
const WORD_PART = /'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)/gs;
const OPERATOR = /\$\(|[;|&<>]+|[()`]/;
const EXPANSION = /\$[\w{]|\*|\{[^{},.]*(?:,|\.\.)/;

/** Makes an error say where in the script it arose. */
export function atLine(error: unknown, script: string, number: number): unknown {
  if (error instanceof BtrkitError) error.message = `${script}, line ${number}: ${error.message}`;
  return error;
}

/** Backslashes that quote nothing stay, for `\xNN` and `\\` in names. */
function unquote(word: string): string {
  return word.replace(WORD_PART, (part, single?: string, double?: string, escaped?: string) => {
    if (escaped !== undefined) return ` \t'"#;|&<>()\`$*{}`.includes(escaped) ? escaped : part;
    return single ?? (double ?? '').replace(/\\(.)/gs, (pair, next: string) => (next === '"' ? next : pair));
  });
}

/** Adds the words of a line, and says whether the next line continues it. */
function splitLine(line: string, { words, unexpanded }: ScriptLine): boolean {
  for (let at = 0; at < line.length;) {
    if (line[at] === ' ' || line[at] === '\t') {
      at++;
      continue;
    }
    if (line[at] === '#') break;
    if (/^\\[ \t]*$/.test(line.slice(at))) return true;
    WORD.lastIndex = at;
    const [word] = WORD.exec(line) ?? [];
    if (word === undefined) throw new UsageError(`the quote ${line[at]} is not closed`);
    if (word.includes('\ufffd') || word.includes('\0'))
      throw new UsageError('this is neither UTF-8 nor UTF-16', 'Save the script as UTF-8. Write other bytes as \\xNN.');
    const bare = word.replace(WORD_PART, ' ');
    const [operator] = OPERATOR.exec(bare) ?? [];
    if (operator)
      throw new UsageError(
        `${operator} is an operator of the shell, and a script has none`,
        'Give each command a line of its own. If it is part of a name or a value, put that in quotes.',
      );
    if (EXPANSION.test(bare)) unexpanded.push(word);
    words.push(unquote(word));
    at += word.length;
  }
  return false;
}

/** The lines that hold more than a comment. */
export function* scriptLines(bytes: Buffer, script: string): Generator<ScriptLine> {
  // DOS ended a text with Ctrl-Z.
  const text = decodeText(bytes.at(-1) === 0x1a && bytes.at(-2) === 0x0a ? bytes.subarray(0, -1) : bytes);
  let pending: ScriptLine | undefined;
  for (const [index, line] of text.split(/\r*\n|\r/).entries()) {
    pending ??= { number: index + 1, words: [], unexpanded: [] };
    try {
      // Files that were joined may each bring a byte-order mark.
      if (splitLine(line.replace(/^\ufeff/, ''), pending)) continue;
    } catch (error) {
      throw atLine(error, script, index + 1);
    }
    if (pending.words.length > 0) yield pending;
    pending = undefined;
  }
  if (pending?.words.length) yield pending;
}
