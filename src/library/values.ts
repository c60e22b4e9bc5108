// Checks what callers pass, since JavaScript does not, and turns it into the core's values.
import { type ByteString, byteString } from '../core/base/byte-string.js';
import type { Time } from '../core/base/environment.js';
import { UsageError } from '../core/base/errors.js';
import { type Observer, silentObserver } from '../core/base/observer.js';
import { withAdvice } from '../core/base/remedy.js';
import { timeOfNanoseconds } from '../core/base/time.js';
import type { ImageSource } from '../core/device/open-devices.js';
import { newFailureLog } from '../core/device/wrappers/rescue/read-failures.js';
import { parseCompression } from '../core/format/codecs/compression.js';
import type { DataOptions } from '../core/fs/write/data/file-editor.js';

/** A string stands for its UTF-8. Other names need bytes. */
export type Path = string | Uint8Array;
export type Data = string | Uint8Array;
/** A number is seconds since 1970, as in node:fs, and a bigint is nanoseconds. */
export type TimeLike = Date | number | bigint;
/** One image file or block device, or all the devices of a file system. */
export type Devices = string | readonly string[];

export interface DeviceOptions {
  /** Of a whole disk, counted from 1. */
  readonly partition?: number;
  /** Where in the file the file system starts. */
  readonly offset?: number;
  /** The GNU ddrescue map of each device, in their order. What a map does not list as finished is missing. */
  readonly maps?: readonly (string | undefined)[];
  readonly onWarning?: (message: string) => void;
}

export interface UndoOptions {
  /** A new file that keeps all that is overwritten, for `btrkit undo`. */
  readonly undoFile?: string;
}

export interface CompressOptions {
  /** `zlib[:1-9]`, `lzo`, `zstd[:1-15]` or `no`. By default, as the file or its folder says. */
  readonly compress?: string;
}

export function bytesOf(data: Data, name = 'the data'): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  if (data instanceof Uint8Array) return Buffer.from(data.buffer, data.byteOffset, data.length);
  throw new UsageError(`${name} must be a string or a Uint8Array`);
}

export function nameOf(path: Path): ByteString {
  return byteString(bytesOf(path, 'a path or name'));
}

export function wholeNumber(value: number, name: string, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new UsageError(`${name} must be a whole number from 0 to ${max}, and is ${String(value)}`);
}

export function optionalNumber(value: number | undefined, name: string, max?: number): number | undefined {
  return value === undefined ? undefined : wholeNumber(value, name, max);
}

export function timeOf(value: TimeLike): Time {
  const microseconds = value instanceof Date ? value.getTime() * 1e3 : Math.round(Number(value) * 1e6);
  const isValid = Number.isFinite(microseconds);
  const time = isValid && timeOfNanoseconds(typeof value === 'bigint' ? value : BigInt(microseconds) * 1000n);
  if (time && Number.isSafeInteger(time.sec)) return time;
  throw new UsageError(`${String(value)} is not a time`);
}

export function dataOptionsOf({ compress }: CompressOptions): DataOptions {
  return { compression: compress === undefined ? undefined : (parseCompression(compress) ?? false) };
}

export function sourceOf(devices: Devices, options: DeviceOptions & UndoOptions): ImageSource {
  const { partition, offset, maps = [], undoFile } = options;
  const paths = [devices].flat();
  if (paths.length === 0 || paths.some((path) => typeof path !== 'string'))
    throw new UsageError('name an image by its path, or several devices by an array of paths');
  if (!Array.isArray(maps) || maps.length > paths.length || maps.some((map) => typeof (map ?? '') !== 'string'))
    throw new UsageError('maps must be an array with at most one path for each device');
  return {
    paths,
    maps: maps.map((map?: string) => map ?? undefined),
    failures: newFailureLog(),
    partition: optionalNumber(partition, 'partition'),
    offset: optionalNumber(offset, 'offset'),
    undoFile,
  };
}

export function observerOf({ onWarning }: DeviceOptions): Observer {
  const warn = onWarning ?? ((message: string) => process.emitWarning(message, 'BtrkitWarning'));
  return { ...silentObserver, warn: (message, advice) => warn(withAdvice(message, advice)) };
}
