// Local files into an image.
import { type ByteString, display } from '../base/byte-string.js';
import { closing } from '../base/closing.js';
import { BtrkitError, UsageError } from '../base/errors.js';
import { type FileOffset, MIB } from '../base/numbers.js';
import { diskPathOf } from '../device/containers/slice-device.js';
import { reportPathOf } from '../device/zoned/report-file.js';
import type { Compression } from '../format/codecs/compression.js';
import { DEFAULT_MAX_INLINE } from '../format/file-extent-item.js';
import { kindOfMode } from '../format/inode-items.js';
import type { FileNode, NamedNode } from '../fs/read/file-system.js';
import { findOrCreateFile } from '../fs/write/create.js';
import { canShare } from '../fs/write/data/clone.js';
import { type DataOptions, FileEditor } from '../fs/write/data/file-editor.js';
import type { Compressor } from '../fs/write/data/write-extents.js';
import type { Dentry } from '../fs/write/dentry.js';
import type { EditContext } from '../fs/write/edit-context.js';
import { expectData } from '../fs/write/room.js';
import { isLocalStream, LocalStream } from '../host/local-stream.js';
import type { Volume } from '../volume/volume.js';
import { BATCH_SIZE, UNIT_SIZE } from './data-job.js';
import { dataSectors, type Entry, readData, type TreeEntry } from './entry.js';
import { FolderSource } from './folder/folder-source.js';
import { type CopyOptions, type Fill, ImageSink, refuseFolder } from './image/image-sink.js';
import { unpackInto } from './image/unpack-into.js';
import { Pipeline, type Prepared, StoredUnits, type Treat, type Unit } from './pipeline.js';
import { parseShape, type Shape, type ShapeOptions } from './shape.js';
import { TarSource } from './tar/tar-source.js';

export interface PutOptions extends CopyOptions, ShapeOptions, Pick<DataOptions, 'compression'> {
  /** Writes there, and keeps the rest of the file. */
  readonly offset?: FileOffset;
  readonly threads?: number;
  /** The source is a tar archive, to be unpacked into a folder. */
  readonly isArchive?: boolean;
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
function dataBytes(entry: Entry, sectorSize: number): number {
  if (entry.size < sectorSize) return 0;
  return dataSectors(entry, sectorSize).reduce((sum, { start, end }) => sum + end - start, 0);
}

/** Passes the entries on, but fails as soon as it is clear that their data cannot fit. */
function* whileFitting(
  context: EditContext,
  entries: Iterable<TreeEntry>,
  to: Dentry,
  options: DataOptions,
): Generator<TreeEntry> {
  const counted = new Set<string | undefined>();
  const waiting: TreeEntry[] = [];
  let total = 0;
  const checked = (): TreeEntry[] => {
    expectData(context, to, total, options);
    return waiting.splice(0);
  };
  for (const entry of entries) {
    if (!counted.has(entry.linkId)) total += dataBytes(entry, context.forest.volume.sectorSize);
    if (entry.linkId) counted.add(entry.linkId);
    if (waiting.push(entry) >= LOOKAHEAD) yield* checked();
  }
  yield* checked();
}

/** One run of writing files from outside. Its pipeline must be closed. */
class Put {
  readonly pipeline: Pipeline;
  private readonly volume: Volume;
  private readonly shape: Shape;
  private readonly stored = new StoredUnits<{ node: FileNode; start: FileOffset }>();

  constructor(
    private readonly context: EditContext,
    private readonly options: PutOptions,
  ) {
    this.volume = context.forest.volume;
    this.shape = parseShape(options, 'newSubvolumes');
    const { sectorSize, checksum } = this.volume;
    this.pipeline = new Pipeline({ sectorSize, checksum, dedupe: options.dedupe }, options.threads);
  }

  stream(stream: LocalStream, path: ByteString): void {
    const { context, volume, options } = this;
    const { offset = 0, dedupe, owner, subvolumes = [], inodeFlags = [] } = options;
    if (dedupe || owner || subvolumes.length + inodeFlags.length > 0)
      throw new UsageError(
        'owners, inode flags, subvolumes and sharing are for files and archives, and this is a stream',
      );
    const report = (position: FileOffset): void =>
      volume.observer.progress('writing', Math.max(position - offset, 0), stream.knownSize || undefined, 'bytes');
    const editor = this.editorOf({ node: findOrCreateFile(context, path), path }, this.compressor(report));
    editor.expect(stream.knownSize);
    if (options.offset === undefined) editor.truncate(0);
    // The first piece is cut so that the others start at a sector.
    let length = PIECE_SIZE - (offset % volume.sectorSize);
    for (let done = 0, data; (data = stream.read(piece(length))).length > 0; length = PIECE_SIZE) {
      editor.write(offset + done, data);
      report(offset + (done += data.length));
    }
  }

  folder(path: ByteString, followLast: boolean, to: Dentry): void {
    const { context, options } = this;
    const { members, observer } = this.volume;
    const source = new FolderSource(path, { followLast });
    const disks = [...members.values()].map(({ device }) => diskPathOf(device));
    const exclude = [...disks, ...disks.map(reportPathOf)];
    function* scan(): Generator<TreeEntry> {
      let isEmpty = true;
      for (const entry of source.entries({ exclude, observer, threads: options.threads })) {
        if (kindOfMode(entry.mode) === 'dir' && !options.recursive) refuseFolder(path);
        isEmpty = false;
        yield entry;
      }
      if (isEmpty) throw new BtrkitError('EINVAL', `${display(path)}: an image cannot be put into itself`);
    }
    const sink = new ImageSink(context, to, { ...options, shape: this.shape, sparesOtherNames: options.preserve });
    // What exists already may ask for compression further down.
    for (const [entry, fill] of this.withData(
      to.node || options.dedupe ? scan() : whileFitting(context, scan(), to, options),
    ))
      sink.add(entry, sink.dentryOf(entry), fill);
    sink.finish();
  }

  archive(stream: LocalStream, to: Dentry): void {
    unpackInto(this.context, to, this.shape, this.withData(new TarSource(stream, this.volume.observer).entries()));
  }

  /** A short file cannot keep the threads busy by itself. So a run of them is read and compressed before its turn. */
  private *withData<File extends Entry>(entries: Generator<File>): Generator<[File, Fill]> {
    const compression = !this.options.dedupe && this.options.compression;
    // What may be kept inline is left to the editor.
    const treat: Treat<File> = ({ size }) => (compression && size > this.volume.sectorSize ? { compression } : {});
    const isShort = ({ size, dataRanges }: File): boolean => size <= BATCH_SIZE && !dataRanges;
    let next = entries.next();
    function* shortOnes(): Generator<File> {
      for (; !next.done && isShort(next.value); next = entries.next()) yield next.value;
    }
    try {
      for (; ; next = entries.next()) {
        for (const ready of compression ? this.pipeline.run(shortOnes(), treat) : [])
          yield [ready.source, (file) => this.fill(file, ready.source, ready)];
        if (next.done) return;
        const entry = next.value;
        yield [entry, (file) => this.fill(file, entry)];
      }
    } finally {
      entries.return(undefined);
    }
  }

  private fill(file: NamedNode, entry: Entry, ready?: Prepared<Entry>): void {
    const { sectorSize, observer } = this.volume;
    const report = (position: FileOffset): void => {
      if (entry.size > PIECE_SIZE) observer.progress(`writing ${display(file.path)}`, position, entry.size, 'bytes');
    };
    const threaded = entry.size > BATCH_SIZE ? this.compressor(report) : undefined;
    const editor = this.editorOf(file, ready && entry.size > sectorSize ? () => ready.units : threaded);
    const shares = this.shape.dedupe && editor.hasChecksums && entry.size > DEFAULT_MAX_INLINE;
    if (!shares) editor.expect(dataBytes(entry, sectorSize));
    if (file.node.item.byteCount > 0 || editor.size > 0 || entry.size === 0) editor.truncate(0);
    if (ready) return editor.write(0, ready.plain.subarray(0, entry.size));
    if (entry.dataRanges || shares) editor.truncate(entry.size);
    if (shares) return this.fillSharing(file, entry, editor.compression, report);
    for (const range of dataSectors(entry, sectorSize)) {
      const end = Math.min(range.end, entry.size);
      for (let at = range.start; at < end; at += PIECE_SIZE) {
        const data = piece(end - at);
        readData(entry, data, at);
        editor.write(at, data);
        report(at + data.length);
      }
    }
  }

  /** Writes the units that are new, in runs, and shares the others. */
  private fillSharing(
    file: NamedNode,
    entry: Entry,
    chosen: Compression | undefined,
    report: (position: FileOffset) => void,
  ): void {
    const { fs } = this.context;
    const run: Unit[] = [];
    // What may be kept inline is left to the editor.
    const compression = entry.size > this.volume.sectorSize ? chosen : undefined;
    const editor = this.editorOf(file, compression && (() => run));
    for (const { plain, units } of this.pipeline.run([entry], () => ({ compression, hasSums: true }))) {
      const bytesOf = ({ start }: Unit, length: number): Uint8Array =>
        plain.subarray(start - units[0].start).subarray(0, Math.min(length, entry.size - start));
      const writeRun = (): void => {
        if (run.length > 0) editor.write(run[0].start, bytesOf(run[0], run.length * UNIT_SIZE));
        run.length = 0;
      };
      for (const unit of units) {
        const { node, start = 0 } = this.stored.share(unit) ?? {};
        if (node) writeRun();
        const bytes = bytesOf(unit, unit.length);
        // A later entry may have replaced that file.
        const twin = node?.subvolume.findInode(node.inode) && fs.node(node.subvolume, node.inode);
        if (twin && canShare(twin, editor) && fs.reader(twin).read(start, bytes.length).equals(bytes))
          editor.share(twin, { start, end: start + bytes.length }, unit.start);
        else this.stored.add(run[run.push(unit) - 1], { node: file.node, start: unit.start });
        report(unit.start + bytes.length);
      }
      writeRun();
    }
  }

  private editorOf({ node, path }: NamedNode, compressor: Compressor | undefined): FileEditor {
    return new FileEditor(this.context, node, path, { compression: this.options.compression, compressor });
  }

  /** `report` hears how far into the file it has come, since one write can take many seconds. */
  private compressor(report: (position: FileOffset) => void): Compressor {
    const { pipeline } = this;
    return function* (sectors, compression, start) {
      const from = (into: Uint8Array, at: number): void => into.set(sectors.subarray(at, at + into.length));
      const file = { size: sectors.length, ctime: { sec: 0, nsec: 0 }, from };
      for (const { plain, units } of pipeline.run([file], () => ({ compression }))) {
        yield* units;
        report((start += plain.length));
      }
    };
  }
}

/** `source` is a local path, or `-` for standard input. Unless it is an archive, the rules are those of cp(1). */
export function put(context: EditContext, source: ByteString, to: Dentry, options: PutOptions = {}): void {
  const { recursive, preserve, offset, isArchive } = options;
  const followLast = !recursive && !preserve;
  const isStream = isArchive || source === '-' || offset !== undefined || (followLast && isLocalStream(source));
  const run = new Put(context, options);
  const stream = isStream ? new LocalStream(source) : undefined;
  closing([run.pipeline, stream], () => {
    if (!stream) run.folder(source, followLast, to);
    else if (isArchive) run.archive(stream, to);
    else run.stream(stream, to.path);
  });
}
