// What is at a logical address, or at an offset of a device.
import { BtrkitError, orDamage } from '../../../base/errors.js';
import type { Logical } from '../../../base/numbers.js';
import type { Chunk } from '../../../format/chunk-items.js';
import { SUPERBLOCK_SIZE } from '../../../format/superblock.js';
import type { Forest } from '../../../tree/forest.js';
import { acrossRow, type PhysicalAddress } from '../../../volume/layout.js';
import { superblockStoreOf } from '../../../volume/superblock-store.js';
import { groupKindText } from '../items/notation.js';
import { type PlaceReport, reportPlace, reportPlaces } from './extent-report.js';
import type { Owner, OwnerSearch } from './owners.js';

export interface AddressReport {
  /** `unallocated` is outside all chunks, `free` inside one; `unknown` if damage may hide an owner. */
  readonly use: 'data' | 'metadata' | 'superblock' | 'parity' | 'free' | 'unallocated' | 'unknown';
  readonly logical: bigint | null;
  readonly chunk: { readonly start: bigint; readonly type: string; readonly profile: string } | null;
  readonly places: readonly PlaceReport[];
  readonly owners: readonly Owner[];
  /** For parity, the addresses from which it is made. */
  readonly protects: readonly bigint[];
}

const NOTHING = { logical: null, chunk: null, places: [], owners: [], protects: [] };

function chunkOf({ start, type, profile }: Chunk): AddressReport['chunk'] {
  return { start: BigInt(start), type: groupKindText(type), profile: profile.name };
}

export function reportAddress(forest: Forest, address: Logical, search: OwnerSearch): AddressReport {
  const piece = forest.volume.chunks.locate(address);
  const logical = BigInt(address);
  if (!piece) return { use: 'unallocated', ...NOTHING, logical };
  const owners = search.ownersOf(address);
  const unowned = search.metDamage ? 'unknown' : 'free';
  const use = owners.length === 0 ? unowned : owners[0].kind === 'file' ? 'data' : 'metadata';
  return { use, ...NOTHING, logical, chunk: chunkOf(piece.chunk), places: reportPlaces(forest.volume, piece), owners };
}

function isInSuperblock(forest: Forest, { devid, offset }: PhysicalAddress): boolean {
  const device = forest.volume.members.get(devid)?.device;
  if (!device) return false;
  const store = superblockStoreOf(device);
  const starts = Array.from({ length: store.copyCount(device.size) }, (_, copy) => orDamage(() => store.locate(copy)));
  return starts.some((start) => typeof start === 'number' && start <= offset && offset < start + SUPERBLOCK_SIZE);
}

export function reportDeviceOffset(forest: Forest, place: PhysicalAddress, search: OwnerSearch): AddressReport {
  const places = [reportPlace(place)];
  if (isInSuperblock(forest, place)) return { use: 'superblock', ...NOTHING, places };
  const found = forest.volume.chunks.holderOf(place);
  if (found) {
    if (found.address === undefined) return { use: 'free', ...NOTHING, chunk: chunkOf(found.chunk), places };
    if (!found.isParity) {
      const report = reportAddress(forest, found.address, search);
      return report.places.length > 0 ? report : { ...report, places };
    }
    const protects = acrossRow(found.chunk, found.address).map(BigInt);
    return { use: 'parity', ...NOTHING, chunk: chunkOf(found.chunk), places, protects };
  }
  if (forest.volume.members.has(place.devid) || forest.devItems().has(place.devid)) {
    return { use: 'unallocated', ...NOTHING, places };
  }
  throw new BtrkitError('ENOENT', `the file system has no device ${place.devid}`, { remedy: 'list', what: 'devices' });
}
