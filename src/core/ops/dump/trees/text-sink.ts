import { jsonText } from '../../../base/json.js';
import { alignUp, KIB, type U64 } from '../../../base/numbers.js';

const ZERO = '0'.charCodeAt(0);
const LARGEST_SMALL = 2 ** 32 - 1;
const WORD_SIZE = 4;
const MAX_BYTES_PER_UNIT = 3;
/** More than all parts of any template take, apart from its strings. */
const TEMPLATE_ROOM = KIB;

/** ASCII that can be copied four bytes at a time: its length, and then its bytes, padded to whole words. */
export type EncodedText = Int32Array;

export function encodeText(text: string): EncodedText {
  const bytes = Buffer.alloc(WORD_SIZE + alignUp(text.length, WORD_SIZE));
  bytes.writeInt32LE(bytes.write(text, WORD_SIZE));
  return Int32Array.from({ length: bytes.length / WORD_SIZE }, (_, index) => bytes.readInt32LE(index * WORD_SIZE));
}

const encodedTemplates = new Map<TemplateStringsArray, EncodedText[]>();

/**
 * Collects text as UTF-8. A dump has a hundred pieces for each file: joining them as strings and encoding the result
 * takes longer than all else together.
 */
export class TextSink {
  private bytes: Buffer<ArrayBuffer>;
  private view: DataView;
  private length = 0;

  constructor(expectedSize = 4 * KIB) {
    this.bytes = Buffer.allocUnsafeSlow(expectedSize);
    this.view = new DataView(this.bytes.buffer);
  }

  /** A template tag, as in out.put`size ${size}\n`. The literal parts are ASCII, the numbers whole and not negative. */
  put(template: TemplateStringsArray, ...values: (string | EncodedText | U64)[]): void {
    let literals = encodedTemplates.get(template);
    if (!literals) encodedTemplates.set(template, (literals = template.map(encodeText)));
    this.reserve(TEMPLATE_ROOM);
    this.putEncoded(literals[0]);
    for (let index = 0; index < values.length; index++) {
      const value = values[index];
      if (typeof value === 'number' && value <= LARGEST_SMALL) this.putNumber(value);
      else if (typeof value === 'object') this.putEncoded(value);
      else this.putText(typeof value === 'string' ? value : String(value));
      this.putEncoded(literals[index + 1]);
    }
  }

  putJson(value: object): void {
    this.put`${jsonText(value)}\n`;
  }

  /** It has its ArrayBuffer to itself, so it can be handed to another thread. */
  result(): Buffer<ArrayBuffer> {
    return this.bytes.subarray(0, this.length);
  }

  private putEncoded(words: EncodedText): void {
    const { view, length } = this;
    for (let index = 1; index < words.length; index++)
      view.setInt32(length + (index - 1) * WORD_SIZE, words[index], true);
    this.length = length + words[0];
  }

  private putNumber(value: number): void {
    const { bytes, length } = this;
    let at = length + 1;
    for (let limit = 10; value >= limit; limit *= 10) at++;
    this.length = at;
    for (let rest = value >>> 0; at > length;) {
      const tens = (rest / 10) >>> 0;
      bytes[--at] = ZERO + rest - 10 * tens;
      rest = tens;
    }
  }

  private putText(text: string): void {
    this.reserve(MAX_BYTES_PER_UNIT * text.length + TEMPLATE_ROOM);
    const { bytes, length } = this;
    let allBits = 0;
    for (let index = 0; index < text.length; index++) allBits |= bytes[length + index] = text.charCodeAt(index);
    this.length += allBits < 0x80 ? text.length : bytes.write(text, length);
  }

  private reserve(size: number): void {
    if (this.length + size <= this.bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.length + size));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    this.view = new DataView(larger.buffer);
  }
}
