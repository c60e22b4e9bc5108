// What is at a logical address, or at an offset of a device.
import { BtrkitError, orDamage } from '../../../base/errors.js';
import type { Logical } from '../../../base/numbers.js';
import { type Chunk, dataStripeCount, STRIPE_LENGTH } from '../../../format/chunk-items.js';
import { SUPERBLOCK_SIZE } from '../../../format/superblock.js';
import type { Forest } from '../../../tree/forest.js';
import { addressAt, pieceAt, type PhysicalAddress } from '../../../volume/layout.js';
import { superblockStoreOf } from '../../../volume/superblock-store.js';
import { type PlaceReport, reportPlace } from './extent-report.js';
import { groupKindText } from '../items/notation.js';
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
  const chunk = forest.volume.chunks.find(address);
  const logical = BigInt(address);
  if (!chunk) return { use: 'unallocated', ...NOTHING, logical };
  const owners = search.ownersOf(address);
  const unowned = search.metDamage ? 'unknown' : 'free';
  const use = owners.length === 0 ? unowned : owners[0].kind === 'file' ? 'data' : 'metadata';
  const places = pieceAt(chunk, address).places.map(reportPlace);
  return { use, ...NOTHING, logical, chunk: chunkOf(chunk), places, owners };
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
  for (const chunk of forest.volume.chunks) {
    const found = addressAt(chunk, place);
    if (!found) continue;
    if (!found.isParity) return reportAddress(forest, found.address, search);
    const length = dataStripeCount(chunk.profile, chunk.stripes.length);
    const protects = Array.from({ length }, (_, column) => BigInt(found.address + column * STRIPE_LENGTH));
    return { use: 'parity', ...NOTHING, chunk: chunkOf(chunk), places, protects };
  }
  if (forest.volume.members.has(place.devid) || forest.devItems().has(place.devid)) {
    return { use: 'unallocated', ...NOTHING, places };
  }
  throw new BtrkitError('ENOENT', `the file system has no device ${place.devid}`, { remedy: 'list', what: 'devices' });
}
