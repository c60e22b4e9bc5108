const PIECE_LENGTH = 32 * 1024;
const NEWLINE = 0x0a;

function utf16Order(bytes: Buffer): 'big' | 'little' | undefined {
  const [first, second] = bytes;
  if (bytes.length % 2 !== 0) return undefined;
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'big';
  return (first === 0xff && second === 0xfe) || (first > 0 && second === 0) ? 'little' : undefined;
}

/** Text as editors and shells save it: UTF-8, or UTF-16 in either order, with or without a byte-order mark. */
export function decodeText(bytes: Buffer): string {
  const order = utf16Order(bytes);
  const text = order ? (order === 'big' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le') : bytes.toString();
  return text.replace(/^\ufeff+/, '');
}

/** The same text in pieces of whole lines, so that a long one is never in V8's heap at once. */
export function* decodePieces(bytes: Buffer): Generator<string> {
  const isWide = utf16Order(bytes) !== undefined;
  for (let start = 0, end; start < bytes.length; start = end) {
    end = (isWide ? 0 : bytes.indexOf(NEWLINE, start + PIECE_LENGTH) + 1) || bytes.length;
    yield start === 0 ? decodeText(bytes.subarray(0, end)) : bytes.toString('utf8', start, end);
  }
}

export function shellQuoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
