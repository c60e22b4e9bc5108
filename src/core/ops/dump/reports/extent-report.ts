// From a file's offsets down to devices.
import { alignUp, type Logical } from '../../../base/numbers.js';
import { compressionName } from '../../../format/codecs/compression.js';
import { FileExtentHead } from '../../../format/file-extent-item.js';
import {
  clipExtent,
  extentKey,
  type ExtentKind,
  extentMap,
  type FileExtent,
  storedExtents,
} from '../../../fs/read/extent-map.js';
import type { FileNode } from '../../../fs/read/file-system.js';
import type { PhysicalAddress, Piece } from '../../../volume/layout.js';
import type { Volume } from '../../../volume/volume.js';
import { type OnDamage, orNull } from '../on-damage.js';

export interface PlaceReport {
  readonly devid: bigint;
  readonly offset: bigint;
}

/** Stored bytes that are contiguous on a device, with the place of each copy. */
export interface PieceReport {
  readonly logical: bigint;
  readonly length: bigint;
  readonly places: readonly PlaceReport[];
}

export interface ExtentReport {
  readonly fileOffset: bigint;
  readonly length: bigint;
  readonly kind: ExtentKind;
  readonly compression: string;
  readonly generation: bigint;
  /** The whole extent, of which the file may use only the part from `extentOffset` on. */
  readonly diskAddress: bigint;
  readonly diskLength: bigint;
  readonly extentOffset: bigint;
  readonly uncompressedSize: bigint;
  readonly pastEnd: boolean;
  /** What must be read for this range: all of a compressed extent, and for an inline one a part of its leaf. */
  readonly pieces: readonly PieceReport[];
}

export function reportPlace({ devid, offset }: PhysicalAddress): PlaceReport {
  return { devid: BigInt(devid), offset: BigInt(offset) };
}

/** None where the stripe extent that would tell is missing. */
export function reportPlaces(volume: Volume, piece: Piece): PlaceReport[] {
  return volume.isGuessed(piece) ? [] : piece.places.map(reportPlace);
}

function piecesOf(volume: Volume, start: Logical, length: number): PieceReport[] {
  return Array.from(volume.chunks.pieces(start, length), (piece) => ({
    logical: BigInt(piece.address),
    length: BigInt(piece.length),
    places: reportPlaces(volume, piece),
  }));
}

function storedBytes({ subvolume, inode }: FileNode, extent: FileExtent): [start: Logical, length: number] {
  const { inline, diskAddress, diskLength, offset, start, end } = extent;
  if (inline) {
    const leaf = subvolume.tree.blockAt(extentKey(inode, start));
    const slot = leaf.slotAtOrBefore(extentKey(inode, start));
    return [leaf.address + leaf.dataAt(slot) + FileExtentHead.size, inline.length];
  }
  return extent.compression !== 0 || diskAddress === 0
    ? [diskAddress, diskLength]
    : [diskAddress + offset, end - start];
}

/** The whole file in order, holes included, and then what is allocated past its end. */
export function* reportExtents(file: FileNode, onDamage: OnDamage): Generator<ExtentReport> {
  const { subvolume, inode, item, kind } = file;
  const report = (extent: FileExtent, pastEnd: boolean): ExtentReport => ({
    fileOffset: BigInt(extent.start),
    length: BigInt(extent.end - extent.start),
    kind: extent.kind,
    compression: compressionName(extent.compression),
    generation: BigInt(extent.generation),
    diskAddress: BigInt(extent.diskAddress),
    diskLength: BigInt(extent.diskLength),
    extentOffset: BigInt(extent.offset),
    uncompressedSize: BigInt(extent.ramBytes),
    pastEnd,
    pieces: orNull(onDamage, () => piecesOf(subvolume.volume, ...storedBytes(file, extent))) ?? [],
  });
  if (kind !== 'file' && kind !== 'symlink') return;
  for (const extent of extentMap(subvolume, inode, 0, item.size)) yield report(extent, false);
  const end = alignUp(item.size, subvolume.volume.sectorSize);
  for (const extent of storedExtents(subvolume, inode, end)) yield report(clipExtent(extent, end, Infinity), true);
}
