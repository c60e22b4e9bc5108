import { type ByteString, readByteString } from '../base/byte-string.js';
import { NULL_UUID, type Time, type Uuid } from '../base/environment.js';
import { DamageError } from '../base/errors.js';
import * as numbers from '../base/numbers.js';
import type { Logical, Physical, U64 } from '../base/numbers.js';

/** How one value is stored. All numbers are little-endian. */
export interface Field<T> {
  readonly size: number;
  readonly read: (bytes: Buffer, at: number) => T;
  /** Like `read`, but never rounds a 64-bit value. */
  readonly readExact?: (bytes: Buffer, at: number) => unknown;
  write(bytes: Buffer, at: number, value: T): void;
}

type Fields = Record<string, Field<unknown>>;
type Values<F extends Fields> = { -readonly [Name in keyof F]: ReturnType<F[Name]['read']> };
export type Exact<T> = T extends number
  ? U64
  : T extends string | bigint | Buffer
    ? T
    : { [K in keyof T]: Exact<T[K]> };

/** An on-disk structure, declared once. It is a field too, so structures nest. */
export interface Struct<T> extends Field<T> {
  readonly fields: { readonly [Name in keyof T]: Field<T[Name]> };
  readonly offsets: { readonly [Name in keyof T]: number };
  /** One field, without building the whole value: for hot paths. */
  readonly get: { readonly [Name in keyof T]: (bytes: Buffer, at: number) => T[Name] };
  readonly set: { readonly [Name in keyof T]: (bytes: Buffer, at: number, value: T[Name]) => void };
  readonly readExact: (bytes: Buffer, at: number) => Exact<T>;
  /** Like `read`, but refuses bytes that are too few. */
  decode(bytes: Buffer, at?: number): T;
  /** Fields that are left out are zero. */
  encode(value: Partial<T>): Buffer;
  /** A value with the given fields, and zero in the rest. */
  create(value?: Partial<T>): T;
}

export type ValueOf<S> = S extends Struct<infer T> ? T : never;

let compiledCount = 0;

/**
 * Builds a function from source text in which `f0`, `f1`, ... are the given functions. The text holds only our own
 * declarations. Each structure so gets code of its own, which V8 inlines; a loop over the fields it cannot.
 */
function compile<T>(parts: readonly unknown[], source: string): T {
  // V8 gives equal texts one code, and so the count makes each differ.
  const body = `return ${source} // ${compiledCount++}`;
  return new Function(...parts.map((_, index) => `f${index}`), body)(...parts) as T;
}

export function struct<F extends Fields>(name: string, fields: F): Struct<Values<F>> {
  type T = Values<F>;
  let size = 0;
  const members = Object.entries(fields).map(([key, field]) => ({ key, field, at: (size += field.size) - field.size }));
  const perMember = <V>(make: (member: (typeof members)[number]) => unknown): V =>
    Object.fromEntries(members.map((member) => [member.key, make(member)])) as V;
  const compileReader = <V>(pick: (field: Field<unknown>) => unknown): V =>
    compile(
      members.map(({ field }) => pick(field)),
      `(b, o) => ({ ${members.map(({ key, at }, index) => `${key}: f${index}(b, o + ${at})`).join()} })`,
    );
  // Each is compiled on first use: a small job needs few of them.
  let read: Struct<T>['read'] | undefined;
  let write: ((bytes: Buffer, at: number, value: Partial<T>) => void) | undefined;
  const reader = (): Struct<T>['read'] => (read ??= compileReader<Struct<T>['read']>((field) => field.read));
  const writer = (): NonNullable<typeof write> =>
    (write ??= compile<NonNullable<typeof write>>(
      members.map(({ field }) => field.write),
      `(b, o, v) => { ${members.map(({ key, at }, index) => `if (v.${key} !== undefined) f${index}(b, o + ${at}, v.${key});`).join('')} }`,
    ));
  const encode = (value: Partial<T>): Buffer => {
    const bytes = Buffer.allocUnsafe(size).fill(0);
    writer()(bytes, 0, value);
    return bytes;
  };
  let readExact: Struct<T>['readExact'] | undefined;
  let get: Struct<T>['get'] | undefined;
  let set: Struct<T>['set'] | undefined;
  return {
    size,
    fields: fields as Struct<T>['fields'],
    offsets: perMember(({ at }) => at),
    get get() {
      return (get ??= perMember<Struct<T>['get']>(({ field, at }) =>
        compile([field.read], `(b, o) => f0(b, o + ${at})`),
      ));
    },
    get set() {
      return (set ??= perMember<Struct<T>['set']>(({ field, at }) =>
        compile([field.write], `(b, o, v) => f0(b, o + ${at}, v)`),
      ));
    },
    get read() {
      return reader();
    },
    get write() {
      return writer();
    },
    encode,
    create: (value = {}) => reader()(encode(value), 0),
    readExact(bytes, at) {
      readExact ??= compileReader<Struct<T>['readExact']>((field) => field.readExact ?? field.read);
      return readExact(bytes, at);
    },
    decode(bytes, at = 0) {
      if (at + size > bytes.length)
        throw new DamageError(`${name} of ${bytes.length - at} bytes, where ${size} are needed`);
      return reader()(bytes, at);
    },
  };
}

export const u8: Field<number> = {
  size: 1,
  read: (bytes, at) => bytes[at],
  write: (bytes, at, value) => void (bytes[at] = value),
};
export const u16: Field<number> = { size: 2, read: numbers.readU16, write: numbers.writeU16 };
export const u32: Field<number> = { size: 4, read: numbers.readU32, write: numbers.writeU32 };
/** A 64-bit value that may use all its bits. */
export const wide: Field<U64> = { size: 8, read: numbers.readU64, write: numbers.writeU64 };
/** A 64-bit count, size or generation: below 2^53 unless it is damaged. */
export const u64: Field<number> = {
  size: 8,
  read: numbers.readNumber,
  readExact: numbers.readU64,
  write: numbers.writeU64,
};
export const logical: Field<Logical> = u64;
export const physical: Field<Physical> = u64;
/** Linux allows up to 2^63 - 1, which reads as 2^63. Written back as that, it would turn negative. */
export const u63: Field<number> = {
  ...u64,
  write: (bytes, at, value) => numbers.writeU64(bytes, at, value === 2 ** 63 ? 2n ** 63n - 1n : value),
};
export const i64: Field<number> = { ...u63, read: numbers.readSigned };
/** `btrfs_timespec` */
export const time: Struct<Time> = struct('time', { sec: i64, nsec: u32 });

const UUID_SIZE = 16;
/** The same UUID is often read many times in a row, as that of a device is in its chunks. */
const lastUuid = { bytes: Buffer.alloc(UUID_SIZE), text: NULL_UUID };

function readUuid(bytes: Buffer, at: number): Uuid {
  let same = 0;
  while (same < UUID_SIZE && bytes[at + same] === lastUuid.bytes[same]) same++;
  if (same < UUID_SIZE) {
    bytes.copy(lastUuid.bytes, 0, at, at + UUID_SIZE);
    lastUuid.text = lastUuid.bytes.toString('hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }
  return lastUuid.text;
}

export const uuid: Field<Uuid> = {
  size: UUID_SIZE,
  read: readUuid,
  write: (bytes, at, value) => void bytes.write(value.replaceAll('-', ''), at, 16, 'hex'),
};

export function raw(size: number): Field<Buffer> {
  return {
    size,
    read: (bytes, at) => Buffer.from(bytes.subarray(at, at + size)),
    write: (bytes, at, value) => void value.copy(bytes.fill(0, at, at + size), at, 0, size),
  };
}

/** Text that ends at its first zero byte. */
export function paddedText(size: number): Field<ByteString> {
  return {
    size,
    read: (bytes, at) => readByteString(bytes, at, size).split('\0')[0] as ByteString,
    write: (bytes, at, value) => void bytes.fill(0, at, at + size).write(value, at, size, 'latin1'),
  };
}

export function array<T>(element: Field<T>, count: number): Field<T[]> {
  const readAll =
    <V>(read: (bytes: Buffer, at: number) => V) =>
    (bytes: Buffer, at: number): V[] =>
      Array.from({ length: count }, (_, index) => read(bytes, at + index * element.size));
  return {
    size: element.size * count,
    read: readAll(element.read),
    readExact: readAll(element.readExact ?? element.read),
    write: (bytes, at, values) =>
      values.forEach((value, index) => element.write(bytes, at + index * element.size, value)),
  };
}
