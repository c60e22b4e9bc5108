import { Readable, Writable } from 'node:stream';
import { type ByteString, display } from '../core/base/byte-string.js';
import { BtrkitError } from '../core/base/errors.js';
import { alignDown, MIB } from '../core/base/numbers.js';
import { type DataOptions, FileEditor } from '../core/fs/write/data/file-editor.js';
import type { FileNode } from '../core/fs/read/file-system.js';
import type { Handle } from './handle.js';

const READ_SIZE = MIB;
/** So much is gathered for each write, since every write makes at least one extent. */
const WRITE_SIZE = 8 * MIB;

export function readStream(handle: Handle, node: FileNode, path: ByteString, start: number, end: number): Readable {
  const file = handle.pin(node, path);
  function* pieces(): Generator<Buffer> {
    for (let at = start; at < end; at += READ_SIZE) {
      const bytes = handle.fs.reader(file()).read(at, Math.min(READ_SIZE, end - at));
      if (bytes.length === 0) return;
      yield bytes;
    }
  }
  return Readable.from(pieces(), { objectMode: false });
}

/** A stream that is destroyed, or whose image is closed, before its end counts as an edit that failed halfway. */
export function writeStream(
  handle: Handle,
  node: FileNode,
  path: ByteString,
  start: number,
  options: DataOptions,
): Writable {
  const file = handle.pin(node, path);
  const gathered = Buffer.allocUnsafe(WRITE_SIZE);
  const { sectorSize } = node.subvolume.volume;
  let position = start;
  let length = 0;
  const flush = (): void => {
    handle.edit((session) => {
      if (!handle.openStreams.has(stream))
        throw new BtrkitError('ECANCELED', `${display(path)}: the start of its write stream was rolled back`);
      new FileEditor(session, file(), path, options).write(position, gathered.subarray(0, length));
    });
    position += length;
    length = 0;
  };
  const attempt = (work: () => void, done: (error?: Error) => void): void => {
    try {
      work();
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
  const stream: Writable = new Writable({
    write: (chunk: Buffer, _, done) =>
      attempt(() => {
        for (let taken = 0; taken < chunk.length;) {
          const room = alignDown(position + WRITE_SIZE, sectorSize) - position;
          const count = chunk.copy(gathered, length, taken, taken + room - length);
          taken += count;
          if ((length += count) === room) flush();
        }
      }, done),
    final: (done) =>
      attempt(() => {
        flush();
        handle.openStreams.delete(stream);
      }, done),
    destroy(error, done) {
      if (handle.openStreams.delete(stream))
        handle.fail(error ?? new BtrkitError('ECANCELED', 'a write stream was destroyed'));
      done(error);
    },
  });
  handle.openStreams.add(stream);
  return stream;
}
