import { getOrMake } from '../../../base/maps.js';
import type { Logical } from '../../../base/numbers.js';

const BITS_PER_PAGE = 2 ** 12;

/** A set of sector addresses at about a bit each, where a Set would stop at 16 million members. */
export class SectorSet {
  private readonly pages = new Map<number, Uint8Array>();

  constructor(private readonly sectorSize: number) {}

  /** Returns whether the address is new. */
  add(address: Logical): boolean {
    const sector = Math.floor(address / this.sectorSize);
    const pageNumber = Math.floor(sector / BITS_PER_PAGE);
    const page = getOrMake(this.pages, pageNumber, () => new Uint8Array(BITS_PER_PAGE / 8));
    const bit = sector % BITS_PER_PAGE;
    const isNew = (page[bit >> 3] & (1 << (bit & 7))) === 0;
    page[bit >> 3] |= 1 << (bit & 7);
    return isNew;
  }
}
