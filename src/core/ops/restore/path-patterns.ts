import { isUtf8 } from 'node:buffer';
import { type ByteString, display, splitPath, toBuffer } from '../../base/byte-string.js';
import { UsageError } from '../../base/errors.js';
import { onFirstUse } from '../../base/optional-module.js';

const picomatchModule = onFirstUse<typeof import('picomatch')>('picomatch', 'matching paths');

/** In the private use area, where the bytes of a name that is not UTF-8 meet no real character. */
const BYTE_CHARACTERS = 0xf700;

/** picomatch reads these as in a regular expression. In names they are common, so they get a backslash. */
const REGEX_SYNTAX = /\\.|[()|+"]/gs;
/** With `debug` it throws on a bad glob. */
const OPTIONS = { dot: true, nonegate: true, noextglob: true, posix: true, fastpaths: false, flags: 's', debug: true };

/** Without its outer slashes, and as text, so that `?` takes a whole character. */
function asText(path: ByteString): string {
  // Splitting the path itself would make V8 keep a whole copy of it, for each level of a walk.
  const names = splitPath(`${path}/` as ByteString).map((name) => {
    const bytes = toBuffer(name);
    if (isUtf8(bytes)) return bytes.toString();
    return name.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(BYTE_CHARACTERS + byte.charCodeAt(0)));
  });
  return names.filter((name) => name !== '.').join('/');
}

interface Pattern {
  readonly glob: ByteString;
  /** The names before the first one with a wildcard. */
  readonly base: string[];
  readonly maxDepth: number;
  matches(path: string): boolean;
  isUsed: boolean;
}

function compile(glob: ByteString): Pattern {
  const text = asText(glob);
  const names = text === '' ? [] : text.split('/');
  const firstWild = names.findIndex((name) => /[*?[{\\]/.test(name));
  if (firstWild < 0)
    return { glob, base: names, maxDepth: names.length, matches: (path) => path === text, isUsed: false };
  let expression: RegExp;
  try {
    expression = picomatchModule().makeRe(
      text.replace(REGEX_SYNTAX, (found) => found.padStart(2, '\\')),
      OPTIONS,
    );
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw new UsageError(
      `"${display(glob)}" is not a valid glob`,
      'Put a backslash before a [ or { that is part of a name.',
    );
  }
  return {
    glob,
    base: names.slice(0, firstWild),
    maxDepth: text.includes('**') ? Infinity : names.length,
    matches: (path) => path === text || (path !== '' && expression.test(path)),
    isUsed: false,
  };
}

/** Globs for whole paths, each from the top. */
export class PathPatterns {
  private readonly patterns: Pattern[];

  constructor(globs: readonly ByteString[]) {
    this.patterns = globs.map(compile);
  }

  /** Those that no call of `matches` has met. */
  get unused(): ByteString[] {
    return this.patterns.filter(({ isUsed }) => !isUsed).map(({ glob }) => glob);
  }

  /** `depth` is how many names the path has. One that is too deep to match is not looked at. */
  matches(path: ByteString, depth = 0): boolean {
    if (this.patterns.every(({ maxDepth }) => depth > maxDepth)) return false;
    const text = asText(path);
    const matching = this.patterns.filter((pattern) => pattern.matches(text));
    for (const pattern of matching) pattern.isUsed = true;
    return matching.length > 0;
  }

  /** Whether the path, or one below it, could match. */
  mayLeadTo(path: ByteString): boolean {
    const names = asText(path).split('/');
    return this.patterns.some(
      ({ base, maxDepth }) =>
        names.length <= maxDepth && names.every((name, depth) => depth >= base.length || name === base[depth]),
    );
  }
}
