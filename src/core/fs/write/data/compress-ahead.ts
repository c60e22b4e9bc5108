// A short file cannot keep the threads busy by itself. So the next ones are read and compressed before their turn.
import { invariant } from '../../../base/errors.js';
import { alignUp } from '../../../base/numbers.js';
import type { Compression } from '../../../format/codecs/compression.js';
import type { FolderSource } from '../../../host/folder-source.js';
import type { SourceEntry } from '../../../host/source.js';
import { type Batch, BATCH_SIZE, type Compressor, type Packed, type Packer } from './compressor.js';

export interface PackedEntry extends SourceEntry {
  /** The whole file, and a packer that has done its work on it already. */
  readonly ready?: { readonly data: Uint8Array; readonly packer: Packer };
}

const BATCH_ENTRIES = 256;

function withResult(entry: SourceEntry, sectors: Uint8Array, pieces: Packed[]): PackedEntry {
  const pack = (asked: Uint8Array): Packed[] => {
    invariant(Buffer.compare(asked, sectors) === 0, 'a file is written as it was compressed');
    return pieces;
  };
  return { ...entry, ready: { data: sectors.subarray(0, entry.size), packer: { pack } } };
}

export function* compressAhead(
  source: FolderSource,
  entries: Iterable<SourceEntry>,
  compressor: Compressor,
  compression: Compression,
  sectorSize: number,
): Generator<PackedEntry> {
  const isSuited = ({ size, dataRanges }: SourceEntry): boolean =>
    size > sectorSize && size <= BATCH_SIZE && !dataRanges;
  const sent: { group: SourceEntry[]; batch: Batch }[] = [];
  const read = (group: SourceEntry[]): Batch => {
    const batch = group.filter(isSuited).map((entry) => {
      const sectors = new Uint8Array(alignUp(entry.size, sectorSize));
      source.read(entry, sectors.subarray(0, entry.size), 0);
      return sectors;
    });
    sent.push({ group, batch });
    return batch;
  };
  function* batches(): Generator<Batch> {
    let [group, bytes] = [[] as SourceEntry[], 0];
    for (const entry of entries) {
      if (isSuited(entry)) bytes += entry.size;
      if (group.push(entry) < BATCH_ENTRIES && bytes < BATCH_SIZE) continue;
      yield read(group);
      [group, bytes] = [[], 0];
    }
    yield read(group);
  }
  for (const packed of compressor.packBatches(batches(), compression, sectorSize)) {
    const [{ group, batch }] = sent.splice(0, 1);
    let run = 0;
    for (const entry of group) yield isSuited(entry) ? withResult(entry, batch[run], packed[run++]) : entry;
  }
}
