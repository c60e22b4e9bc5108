/** A name or path as btrfs stores it: any bytes, one in each character. Cheap to compare, sort and look up. */
export type ByteString = string & { readonly bytes: unique symbol };

export function byteString(value: string | Uint8Array): ByteString {
  return Buffer.from(value).toString('latin1') as ByteString;
}

export function readByteString(bytes: Buffer, at: number, length: number): ByteString {
  return bytes.toString('latin1', at, at + length) as ByteString;
}

export function toBuffer(value: ByteString): Buffer {
  return Buffer.from(value, 'latin1');
}

export const ROOT_PATH = '/' as ByteString;

export function joinPath(folder: ByteString, name: ByteString): ByteString {
  return (folder === '' || folder.endsWith('/') ? folder + name : `${folder}/${name}`) as ByteString;
}

export function splitPath(path: ByteString): ByteString[] {
  return path.split('/').filter((name) => name !== '') as ByteString[];
}

const PLAIN = /^[ -[\]-~]*$/;
const MULTIBYTE_OR_UNPRINTABLE =
  /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[^ -[\]-~]/g;
const UNSAFE_CHARACTER = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffd]/u;

/** Text that is safe on a terminal and loses nothing: `\\` is a backslash, `\xNN` a control or a byte that is no UTF-8. */
export function display(value: ByteString): string {
  if (PLAIN.test(value)) return value;
  return value.replace(MULTIBYTE_OR_UNPRINTABLE, (sequence) => {
    if (sequence === '\\') return '\\\\';
    const bytes = Buffer.from(sequence, 'latin1');
    const text = bytes.toString();
    return UNSAFE_CHARACTER.test(text) ? bytes.toString('hex').replace(/../g, '\\x$&') : text;
  });
}

/** The inverse of `display`, so that any name that was shown can be typed back. Other backslashes stand as they are. */
export function parseDisplayed(text: string): ByteString {
  return byteString(text).replace(/\\(?:\\|x([0-9a-f]{2}))/gi, (_, hex?: string) =>
    hex === undefined ? '\\' : String.fromCharCode(parseInt(hex, 16)),
  ) as ByteString;
}
