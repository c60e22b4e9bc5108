/** Text as editors and shells save it: UTF-8, or UTF-16 in either order, with or without a byte-order mark. */
export function decodeText(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second > 0);
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first > 0 && second === 0);
  const text =
    bytes.length % 2 === 0 && (isBigEndian || isLittleEndian)
      ? (isBigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le')
      : bytes.toString();
  return text.replace(/^\ufeff+/, '');
}
