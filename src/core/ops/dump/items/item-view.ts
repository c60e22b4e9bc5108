// What the dump of one type of item is made of.
import { display, readByteString } from '../../../base/byte-string.js';
import { DamageError } from '../../../base/errors.js';
import type { U64 } from '../../../base/numbers.js';
import type { Key } from '../../../format/key.js';
import type { Exact, Struct } from '../../../format/struct.js';
import { structJson } from './struct-json.js';
import type { TextSink } from '../trees/text-sink.js';

/** How to show blocks. Plain data, so that it can go to a worker thread. */
export interface DumpStyle {
  readonly json: boolean;
  readonly hideNames: boolean;
  readonly showBlockChecksums: boolean;
  readonly showDataChecksums: boolean;
  readonly checksumSize: number;
  readonly sectorSize: number;
}

/** Like `layout.decode`, but it rounds nothing. */
export function decodeExact<T>(layout: Struct<T>, data: Buffer): Exact<T> {
  layout.decode(data);
  return layout.readExact(data, 0);
}

/** Takes an item's data apart from the front. It rounds nothing, and refuses to run past the end. */
export class ItemReader {
  constructor(
    readonly key: Key,
    readonly style: DumpStyle,
    private readonly block: Buffer,
    private at: number,
    private readonly end: number,
  ) {}

  get left(): number {
    return this.end - this.at;
  }

  /** For JSON, in the form of `structJson`: so compare a 64-bit field only through `BigInt` or `Number`. */
  take<T>(layout: Struct<T>): Exact<T> {
    const value = layout.readExact(this.block, this.skip(layout.size));
    return this.style.json ? (structJson(layout, value) as Exact<T>) : value;
  }

  /** Looks at what comes next, without taking it. */
  peek<T>(layout: Struct<T>): T {
    const value = layout.read(this.block, this.skip(layout.size));
    this.at -= layout.size;
    return value;
  }

  /** A name or an attribute's value: escaped, or hidden if the style says so. */
  takeName(length: U64): string {
    const at = this.skip(Number(length));
    return this.style.hideNames ? 'HIDDEN' : display(readByteString(this.block, at, Number(length)));
  }

  takeHex(length = this.left): string {
    const at = this.skip(length);
    return this.block.toString('hex', at, at + length);
  }

  /** Records until the item ends. */
  takeAll<T>(takeOne: (item: ItemReader) => T): T[] {
    const records: T[] = [];
    while (this.left > 0) records.push(takeOne(this));
    return records;
  }

  /** Returns where the bytes that are passed over start. */
  skip(length: number): number {
    if (length > this.left) throw new DamageError(`${length} more bytes are needed, and it has ${this.left}`);
    return (this.at += length) - length;
  }
}

/** One type of item. What `read` gives is its JSON, and `print` makes its text from that. */
export interface ItemView<T = unknown> {
  read(item: ItemReader): T;
  print(out: TextSink, value: T, item: ItemReader): void;
}

export function view<T>(read: ItemView<T>['read'], print: ItemView<T>['print']): ItemView<T> {
  return { read, print };
}

/** For an item that is just one structure. */
export function structView<T>(layout: Struct<T>, print: ItemView<Exact<T>>['print']): ItemView<Exact<T>> {
  return view((item) => item.take(layout), print);
}

/** For an item whose key says it all. */
export function keyOnlyView(line?: string): ItemView {
  return view(
    () => ({}),
    (out) => line && out.put`\t\t${line}\n`,
  );
}

/** For bytes that have no structure. */
export const opaqueView = view(
  (item) => ({ bytes: item.style.hideNames ? item.takeName(item.left) : item.takeHex() }),
  (out, { bytes }) => bytes && out.put`\t\tbytes ${bytes}\n`,
);

/** Declares a view for a key that decides what its item holds. */
export function viewByKey(pick: (key: Key) => ItemView): ItemView {
  return view(
    (item) => pick(item.key).read(item),
    (out, value, item) => pick(item.key).print(out, value, item),
  );
}
