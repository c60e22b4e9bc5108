import { alignUp, KIB, type U64 } from '../base/numbers.js';

const ZERO = '0'.charCodeAt(0);
const LARGEST_SMALL = 2 ** 32 - 1;
const WORD_SIZE = 4;
const MAX_BYTES_PER_UNIT = 3;
/** More than the literal parts and small numbers of any template take. */
const TEMPLATE_ROOM = KIB;

/** Each literal part of a template as its length and then its bytes, padded to whole words. */
const encodedTemplates = new Map<TemplateStringsArray, Int32Array>();

function encodeTemplate(literals: TemplateStringsArray): Int32Array {
  const words = Int32Array.from(
    literals.flatMap((literal) => {
      const padded = Buffer.concat([Buffer.from(literal)], alignUp(literal.length, WORD_SIZE));
      const count = padded.length / WORD_SIZE;
      return [literal.length, ...Array.from({ length: count }, (_, index) => padded.readInt32LE(index * WORD_SIZE))];
    }),
  );
  encodedTemplates.set(literals, words);
  return words;
}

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
  put(literals: TemplateStringsArray, ...values: (string | U64)[]): void {
    const words = encodedTemplates.get(literals) ?? encodeTemplate(literals);
    this.reserve(TEMPLATE_ROOM);
    for (let index = 0, word = 0; ; index++) {
      const { view, length } = this;
      const end = (this.length += words[word++]);
      for (let at = length; at < end; at += WORD_SIZE) view.setInt32(at, words[word++], true);
      if (index === values.length) return;
      const value = values[index];
      if (typeof value === 'number' && value <= LARGEST_SMALL) this.putNumber(value);
      else this.putText(typeof value === 'string' ? value : String(value));
    }
  }

  /** One line, with each bigint as a string. */
  putJson(value: object): void {
    this
      .put`${JSON.stringify(value, (_, member: unknown) => (typeof member === 'bigint' ? String(member) : member))}\n`;
  }

  /** It has its ArrayBuffer to itself, so it can be handed to another thread. */
  result(): Buffer<ArrayBuffer> {
    return this.bytes.subarray(0, this.length);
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
