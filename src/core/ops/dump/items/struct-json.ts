// The JSON of any declared structure.
import { type ByteString, display } from '../../../base/byte-string.js';
import type { U64 } from '../../../base/numbers.js';
import { DiskKey, itemTypeName, type Key } from '../../../format/key.js';
import { type Exact, type Field, i64, type Struct } from '../../../format/struct.js';

const FILLER = /^(reserved|unused|padding)$/;

function isStruct(field: Field<unknown>): field is Struct<Record<string, unknown>> {
  return 'fields' in field;
}

function fieldJson(field: Field<unknown>, value: unknown): unknown {
  if (isStruct(field)) return structJson(field, value as Record<string, never>);
  if (typeof value === 'string') return display(value as ByteString);
  if (Buffer.isBuffer(value)) return value.toString('hex');
  if (field === i64) return BigInt.asIntN(64, BigInt(value as U64));
  return field.size === 8 ? BigInt(value as U64) : value;
}

export function keyJson({ objectid, type, offset }: Key): Key & { typeName: string } {
  return { objectid: BigInt(objectid), type, typeName: itemTypeName(type), offset: BigInt(offset) };
}

/**
 * Each 64-bit field becomes a bigint, however small, and so a string in JSON. Text is escaped, bytes are in
 * hexadecimal, and filler is left out.
 */
export function structJson<T>(layout: Struct<T>, value: NoInfer<Exact<T>>): Record<string, unknown> {
  if ((layout as Field<unknown>) === DiskKey) return { ...keyJson(value as Key) };
  const json: Record<string, unknown> = {};
  for (const name in layout.fields) {
    if (!FILLER.test(name)) json[name] = fieldJson(layout.fields[name] as Field<unknown>, (value as T)[name]);
  }
  return json;
}
