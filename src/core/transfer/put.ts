// Local files into an image.
import { type ByteString, display } from '../base/byte-string.js';
import { BtrkitError } from '../base/errors.js';
import { type FileOffset, MIB } from '../base/numbers.js';
import { diskPathOf } from '../device/containers/slice-device.js';
import { reportPathOf } from '../device/zoned/report-file.js';
import { kindOfMode } from '../format/inode-items.js';
import { FolderSource } from '../host/folder-source.js';
import { isLocalStream, LocalStream } from '../host/local-stream.js';
import { dataSectors, type SourceEntry } from '../host/source.js';
import type { EditContext } from '../fs/write/edit-context.js';
import type { NamedNode } from '../fs/read/file-system.js';
import type { Dentry } from '../fs/write/dentry.js';
import { compressAhead, type PackedEntry } from '../fs/write/data/compress-ahead.js';
import { Compressor } from '../fs/write/data/compressor.js';
import { type CopyOptions, type CopySource, copyTree, refuseFolder } from './copy-tree.js';
import { findOrCreateFile } from '../fs/write/create.js';
import { type DataOptions, FileEditor } from '../fs/write/data/file-editor.js';
import { expectData } from '../fs/write/room.js';

export interface PutOptions extends CopyOptions, DataOptions {
  /** Writes there, and keeps the rest of the file. */
  readonly offset?: FileOffset;
  readonly threads?: number;
}

/** How much is read and written at once, and so the size of the largest extents. */
const PIECE_SIZE = 32 * MIB;
/** So many entries are looked at, and their sizes added up, before any of them is written. */
const LOOKAHEAD = 50_000;

let pieceBuffer = Buffer.alloc(0);

/** It grows with the need, since so much memory at once sets off V8's garbage collector. */
function piece(length: number): Buffer {
  if (pieceBuffer.length < Math.min(length, PIECE_SIZE))
    pieceBuffer = Buffer.allocUnsafeSlow(Math.min(2 * length, PIECE_SIZE));
  return pieceBuffer.subarray(0, length);
}

/** What an entry takes of the data space, uncompressed. */
function dataBytes(entry: SourceEntry, sectorSize: number): number {
  return entry.size < sectorSize
    ? 0
    : dataSectors(entry, sectorSize).reduce((sum, { start, end }) => sum + end - start, 0);
}

function putStream(context: EditContext, source: ByteString, path: ByteString, options: PutOptions): void {
  const stream = new LocalStream(source);
  try {
    const { offset = 0 } = options;
    const { observer } = context.forest.volume;
    const report = (position: FileOffset): void =>
      observer.progress('writing', Math.max(position - offset, 0), stream.knownSize || undefined, 'bytes');
    const editor = new FileEditor(context, findOrCreateFile(context, path), path, { ...options, onCompressed: report });
    editor.expect(stream.knownSize);
    if (options.offset === undefined) editor.truncate(0);
    // The first piece is cut so that the others start at a sector.
    let length = PIECE_SIZE - (offset % context.forest.volume.sectorSize);
    for (let done = 0, data; (data = stream.read(piece(length))).length > 0; length = PIECE_SIZE) {
      editor.write(offset + done, data);
      report(offset + (done += data.length));
    }
  } finally {
    stream.close();
  }
}

function fill(
  context: EditContext,
  source: FolderSource,
  entry: PackedEntry,
  file: NamedNode,
  options: PutOptions,
): void {
  const { sectorSize, observer } = context.forest.volume;
  const report = (position: FileOffset): void => {
    if (entry.size > PIECE_SIZE) observer.progress(`writing ${display(file.path)}`, position, entry.size, 'bytes');
  };
  const { ready } = entry;
  const compressor = ready?.packer ?? options.compressor;
  const editor = new FileEditor(context, file.node, file.path, { ...options, compressor, onCompressed: report });
  editor.expect(dataBytes(entry, sectorSize));
  if (file.node.item.byteCount > 0 || editor.size > 0 || entry.size === 0) editor.truncate(0);
  if (ready) return editor.write(0, ready.data);
  if (entry.dataRanges) editor.truncate(entry.size);
  for (const range of dataSectors(entry, sectorSize)) {
    const end = Math.min(range.end, entry.size);
    for (let at = range.start; at < end; at += PIECE_SIZE) {
      const data = piece(end - at);
      source.read(entry, data, at);
      editor.write(at, data);
      report(at + data.length);
    }
  }
}

/** Passes the entries on, but fails as soon as it is clear that their data cannot fit. */
function* whileFitting(
  context: EditContext,
  entries: Iterable<SourceEntry>,
  to: Dentry,
  options: DataOptions,
): Generator<SourceEntry> {
  const { forest } = context;
  const counted = new Set<string | undefined>();
  const waiting: SourceEntry[] = [];
  let total = 0;
  const checked = (): SourceEntry[] => {
    expectData(context, to, total, options);
    return waiting.splice(0);
  };
  for (const entry of entries) {
    if (!counted.has(entry.linkId)) total += dataBytes(entry, forest.volume.sectorSize);
    if (entry.linkId) counted.add(entry.linkId);
    if (waiting.push(entry) >= LOOKAHEAD) yield* checked();
  }
  yield* checked();
}

function putSource(
  context: EditContext,
  source: ByteString,
  to: Dentry,
  options: PutOptions & { compressor: Compressor },
): void {
  const followLast = !options.recursive && !options.preserve;
  if (source === '-' || options.offset !== undefined || (followLast && isLocalStream(source)))
    return putStream(context, source, to.path, options);
  const folder = new FolderSource(source, { followLast });
  const { members, observer, sectorSize } = context.forest.volume;
  const disks = [...members.values()].map(({ device }) => diskPathOf(device));
  const exclude = [...disks, ...disks.map(reportPathOf)];
  function* scan(): Generator<SourceEntry> {
    let isEmpty = true;
    for (const entry of folder.entries({ exclude, observer, threads: options.threads })) {
      if (kindOfMode(entry.mode) === 'dir' && !options.recursive) refuseFolder(source);
      isEmpty = false;
      yield entry;
    }
    if (isEmpty) throw new BtrkitError('EINVAL', `${display(source)}: an image cannot be put into itself`);
  }
  // What exists already may ask for compression further down.
  const found = to.node ? scan() : whileFitting(context, scan(), to, options);
  const { compressor, compression } = options;
  const entries = compression ? compressAhead(folder, found, compressor, compression, sectorSize) : found;
  const files: CopySource<PackedEntry> = {
    entries,
    sparesOtherNames: options.preserve,
    fill: (entry, file) => fill(context, folder, entry, file, options),
  };
  copyTree(context, files, to, options);
}

/** `source` is a local path, or `-` for standard input. The rules are those of cp(1). */
export function put(context: EditContext, source: ByteString, to: Dentry, options: PutOptions = {}): void {
  const compressor = new Compressor(options.threads);
  try {
    putSource(context, source, to, { ...options, compressor });
  } finally {
    compressor.close();
  }
}
