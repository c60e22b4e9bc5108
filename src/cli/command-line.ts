import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { type ByteString, display, toBuffer } from '../core/base/byte-string.js';

/**
 * The arguments after the program's name. Node garbles one that is not UTF-8, so that is fetched from Linux and given
 * as `display` would show it: `parseDisplayed` then has its bytes.
 */
export function commandLine(): string[] {
  const words = process.argv.slice(2);
  if (!words.some((word) => word.includes('\ufffd'))) return words;
  let raw: ByteString[];
  try {
    raw = readFileSync('/proc/self/cmdline', 'latin1')
      .split('\0')
      .slice(-words.length - 1) as ByteString[];
  } catch {
    return words;
  }
  return words.map((word, index) => {
    const bytes = toBuffer(raw[index] ?? '');
    return bytes.toString() === word && !isUtf8(bytes) ? display(raw[index]) : word;
  });
}
