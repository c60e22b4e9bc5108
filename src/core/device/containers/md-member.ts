// Members of md RAIDs. With the superblock at its end, a member of a mirror looks just like what the array holds.
import { alignDown, KIB, type Physical, readNumber, readU32 } from '../../base/numbers.js';
import { type Device, peekBytes } from '../device.js';

const MD_MAGIC = 0xa92b4efc;
const Header = { MAJOR_VERSION: 4, OWN_SECTOR: 144, END: 152 } as const;
const SECTOR = 512;

/** Where the superblocks of the versions 1.1, 1.2, 1.0 and 0.90 are. */
export function mdPlaces(size: number): Physical[] {
  return [0, 4 * KIB, alignDown(size - 8 * KIB, 4 * KIB), alignDown(size, 64 * KIB) - 64 * KIB];
}

/** Version 1 says where it is, which tells that of a disk from that of its last partition. 0.90 has either byte order. */
export function findMdSuperblock(device: Device): Physical | undefined {
  const places = mdPlaces(device.size);
  return places.find((offset) => {
    const header = peekBytes(device, offset, Header.END);
    const hasMagic = readU32(header, 0) === MD_MAGIC;
    if (readU32(header, Header.MAJOR_VERSION) !== 0)
      return hasMagic && readNumber(header, Header.OWN_SECTOR) * SECTOR === offset;
    return offset === places.at(-1) && (hasMagic || header.readUInt32BE(0) === MD_MAGIC);
  });
}
