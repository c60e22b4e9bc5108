// What a ddrescue map, or a read error, has left the devices without.
import { type Range, RangeSet } from '../base/ranges.js';
import type { Device } from '../device/device.js';
import { parityRow, type PhysicalAddress, type Piece } from './layout.js';

/** What this needs of a volume. */
interface Devices {
  readonly members: ReadonlyMap<number, { readonly device: Device }>;
}

export function hasMissingRanges({ members }: Devices): boolean {
  return [...members.values()].some(({ device }) => device.knownMissing?.(0, device.size).length);
}

/** What a place lacks of its next `length` bytes, counted from it. */
export function missingAt({ members }: Devices, { devid, offset }: PhysicalAddress, length: number): Range[] {
  const missing = members.get(devid)?.device.knownMissing?.(offset, offset + length) ?? [];
  return missing.map(({ start, end }) => ({ start: start - offset, end: end - offset }));
}

/** Whether no byte of a piece can be had, which needs no read to tell. */
export function isWhollyMissing(volume: Devices, { chunk, address, length, places }: Piece): boolean {
  const lacksAll = (place: PhysicalAddress): boolean =>
    new RangeSet(missingAt(volume, place, length)).covers(0, length);
  const { parity } = chunk.profile;
  return places.every(lacksAll) && (parity === 0 || parityRow(chunk, address).filter(lacksAll).length > parity);
}
