import { existsSync, rmSync } from 'node:fs';
import { basename } from 'node:path';
import { BtrkitError, DamageError } from '../../../base/errors.js';
import type { Physical } from '../../../base/numbers.js';
import type { Observer } from '../../../base/observer.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { shellQuoted } from '../../../base/text.js';
import { type Device, requireWithin } from '../../device.js';
import { isReplaceable, replaceFile } from '../../files/replace-file.js';
import { WrappedDevice } from '../wrapped-device.js';
import {
  BAD_SECTOR,
  FINISHED,
  finishedRanges,
  formatMapfile,
  type Mapfile,
  parseMapfile,
  readMapBytes,
  withFinished,
} from './mapfile.js';
/** Where a map is kept as it was before the command that made `undoFile`. */
function formerMapPath(path: string, undoFile: string): string {
  return `${path}.before-${basename(undoFile)}`;
}

/** After an undo, what the command wrote is unread again. */
export function restoreMap(path: string, undoFile: string): void {
  const former = formerMapPath(path, undoFile);
  if (!existsSync(former)) return;
  replaceFile(path, readMapBytes(former));
  rmSync(former);
}

/** The size of the drive that was copied, if ddrescue knew it. */
function driveSize({ blocks }: Mapfile): number {
  const { start, end } = blocks[blocks.length - 1];
  return end === Infinity ? start : end;
}

/** A copy that ddrescue made. What its map does not list as finished is missing, whatever the file has there. */
export class MappedDevice extends WrappedDevice {
  private readonly map: Mapfile;
  private readonly finished: RangeSet;
  /** ddrescue leaves a file short while the end of the drive is unread. */
  private readonly shortfall: number;
  private isSaved = true;
  /** The map as it was, until it has been kept for an undo. */
  private former: Buffer | undefined;

  constructor(
    base: Device,
    private readonly path: string,
    private readonly observer: Observer,
    private readonly undoFile?: string,
  ) {
    super(base);
    this.former = readMapBytes(path);
    this.map = parseMapfile(this.former, path);
    this.finished = finishedRanges(this.map.blocks);
    this.shortfall = Math.max(driveSize(this.map) - base.size, 0);
    if (this.finished.overlaps(base.size, Infinity))
      observer.warn(`${path} says that more was read than ${base.name} holds; is it the map of another file?`);
    this.finished.remove(base.size, Infinity);
  }

  override get size(): number {
    return this.base.size + this.shortfall;
  }

  knownMissing(start: Physical, end: Physical): Range[] {
    return [...new RangeSet([...this.finished.gaps(start, end), ...(this.base.knownMissing?.(start, end) ?? [])])];
  }

  read(into: Uint8Array, offset: Physical): void {
    const end = offset + into.length;
    requireWithin(this, end);
    const [gap] = this.finished.gaps(offset, end);
    if (gap) throw new DamageError(`offset ${gap.start} of ${this.name} was never read, says ${this.path}`);
    this.base.read(into, offset);
  }

  override write(data: Uint8Array, offset: Physical): void {
    const end = offset + data.length;
    this.base.write(data, offset);
    if (this.finished.covers(offset, end)) return;
    this.finished.add(offset, end);
    this.isSaved = false;
  }

  /** A discarded range that the map calls unread would still not read as zeros. */
  override discard(offset: Physical, length: number): boolean {
    return super.discard(offset, length) && this.finished.covers(offset, offset + length);
  }

  /**
   * The map must list what was written as finished: else the next run would miss it, and ddrescue would copy over it.
   * A commit flushes before its superblocks, so none points at what the map lacks.
   */
  override flush(): void {
    this.base.flush();
    if (this.isSaved) return;
    const { path, former, undoFile } = this;
    if (former && undoFile !== undefined) replaceFile(formerMapPath(path, undoFile), former);
    if (former) this.observer.warn(`unread parts of ${this.name} were written, so ${path} now lists them as finished`);
    this.former = undefined;
    replaceFile(path, formatMapfile({ ...this.map, blocks: withFinished(this.map.blocks, this.finished) }));
    this.isSaved = true;
  }

  /** Throws unless both the file and its map can take writes. */
  requireWritable(): void {
    const { path } = this;
    if (this.map.blocks.some(({ status }) => status !== FINISHED && status !== BAD_SECTOR))
      this.observer.warn(`ddrescue has not finished with ${this.name}; let it, if you can, before anything is written`);
    if (this.shortfall > 0) {
      throw new BtrkitError(
        'ERR_RESCUE_MAP',
        `${this.name} is shorter than the drive in ${path}, and cannot be written so`,
        `Give it its full size: truncate -s ${this.size} ${shellQuoted(this.name)}`,
      );
    }
    if (!isReplaceable(path)) {
      const message = `${path} must record what is written to ${this.name}, but cannot be replaced`;
      throw new BtrkitError(
        'ERR_RESCUE_MAP',
        message,
        'Copy the map to a folder that you may write to, and name that.',
      );
    }
  }
}
