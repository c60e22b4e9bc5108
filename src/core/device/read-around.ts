import { orDamage } from '../base/errors.js';
import { alignUp, type Physical } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import type { Device } from './device.js';

/** No btrfs has smaller sectors, and the page cache of Linux loses no less. */
export const LEAST_LOSS = 4096;

/**
 * Reads all of a window that can be read. Returns the rest, in offsets of the device and in order, and fills it with
 * zeros. What lies past the end of the device is missing too.
 */
export function readAround(device: Device, into: Uint8Array, offset: Physical): Range[] {
  const end = offset + into.length;
  const missing = new RangeSet([{ start: Math.max(device.size, offset), end }]);
  const pending: Range[] = [{ start: offset, end }];
  const learn = ({ start, end }: Range): void =>
    device.knownMissing?.(start, end).forEach((range) => missing.add(range.start, range.end));
  learn(pending[0]);
  for (let range = pending.pop(); range; range = pending.pop()) {
    const { start, end } = range;
    if (!missing.overlaps(start, end)) {
      if (!orDamage(() => device.read(into.subarray(start - offset, end - offset), start))) continue;
      learn(range);
    }
    if (missing.overlaps(start, end)) pending.push(...[...missing.gaps(start, end)].reverse());
    else if (end - start <= LEAST_LOSS) missing.add(start, end);
    else {
      // A container cannot tell where the fault is.
      const middle = start + alignUp((end - start) / 2, LEAST_LOSS);
      pending.push({ start: middle, end }, { start, end: middle });
    }
  }
  for (const range of missing) into.fill(0, range.start - offset, range.end - offset);
  return [...missing];
}
