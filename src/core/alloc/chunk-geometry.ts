import { MIB } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import type { Device } from '../device/device.js';
import { RESERVED_DEVICE_START } from '../format/superblock.js';
import { isZoned, zonesOf } from '../volume/group-zones.js';
import type { Volume } from '../volume/volume.js';
import { usableZones } from './zoned/free-zones.js';

/** Stripes start and end at multiples of this. */
export const STRIPE_ALIGNMENT = MIB;

/** Zones are freed only by copying them, which takes room for a doubled metadata group and one for data. */
const SPARE_ZONES = 3;

/** The half of an allocation strategy that needs no transaction. */
export interface ChunkGeometry {
  /** Whether any free place can be written at any time, and any place a second time. */
  readonly writesInPlace: boolean;
  /** A stripe's length is a multiple of the first, and at most the second. */
  readonly stripeUnit: number;
  readonly longestStripe: number;
  /** The size of a device is a multiple of this. */
  readonly sizeUnit: number;
  /** What a device needs beyond its last chunk. */
  readonly spare: number;
  usableRanges(device: Device): RangeSet;
}

export function chunkGeometry(volume: Volume): ChunkGeometry {
  if (!isZoned(volume)) {
    const usableRanges = ({ size }: Device): RangeSet => new RangeSet([{ start: RESERVED_DEVICE_START, end: size }]);
    const sizes = { stripeUnit: STRIPE_ALIGNMENT, longestStripe: Infinity, sizeUnit: volume.sectorSize, spare: 0 };
    return { writesInPlace: true, ...sizes, usableRanges };
  }
  const [{ device: first }] = volume.members.values();
  const { zoneSize } = zonesOf(volume, first);
  const sizes = { stripeUnit: zoneSize, longestStripe: zoneSize, sizeUnit: zoneSize, spare: SPARE_ZONES * zoneSize };
  return { writesInPlace: false, ...sizes, usableRanges: (device) => usableZones(zonesOf(volume, device)).all };
}
