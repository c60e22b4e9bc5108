// What Linux tells of a block device, by ioctl or in sysfs.
import { readdirSync, readFileSync, realpathSync, type Stats } from 'node:fs';
import { BtrkitError, ifPossible } from '../../base/errors.js';
import { hasLibc, libcError, libcFunction, WORD_SIZE } from '../../host/libc.js';
import { readNumber, readU32, writeU64 } from '../../base/numbers.js';

/** These number the direction of an ioctl differently. */
const DIRECTIONS = ['ppc', 'ppc64', 'mips', 'mipsel'].includes(process.arch)
  ? { none: 0x20000000, read: 0x40000000, write: 0x80000000, both: 0xc0000000 }
  : { none: 0, read: 0x80000000, write: 0x40000000, both: 0xc0000000 };

/** The code of an ioctl of block devices, which holds the size of its argument. */
export function blockRequest(number: number, direction: keyof typeof DIRECTIONS = 'none', size = 0): number {
  return DIRECTIONS[direction] + ((size << 16) | 0x1200 | number);
}

const Request = {
  BLKSSZGET: blockRequest(104),
  BLKGETSIZE64: blockRequest(114, 'read', WORD_SIZE),
  BLKDISCARD: blockRequest(119),
};
/** sysfs counts in these, whatever the drive's own sectors are. */
const SYSFS_SECTOR = 512;

const variadicIoctl = libcFunction<[fd: number, request: number, type: 'void *', argument: Buffer]>(
  'int ioctl(int fd, unsigned long request, ...)',
);

export function ioctl(fd: number, request: number, argument: Buffer): number {
  return variadicIoctl(fd, request, 'void *', argument);
}

/** The trimmed text of a file in /sys or /proc, if it can be read. */
export function readSystemFile(path: string): string | undefined {
  return ifPossible(() => readFileSync(path, 'utf8').trimEnd());
}

export function listSystemFolder(path: string): string[] {
  return ifPossible(() => readdirSync(path)) ?? [];
}

/** The folder of a block device in sysfs. That of a partition lies inside that of its disk. */
export function sysfsFolder({ rdev }: Stats): string | undefined {
  const major = (rdev >>> 8) & 0xfff;
  const minor = (rdev & 0xff) | ((rdev >>> 12) & 0xfff00);
  return ifPossible(() => realpathSync(`/sys/dev/block/${major}:${minor}`));
}

/** An attribute of a drive, or of the drive that holds a partition, such as `queue/zoned`. */
export function driveAttribute(stats: Stats, name: string): string | undefined {
  const folder = sysfsFolder(stats);
  return folder && (readSystemFile(`${folder}/${name}`) ?? readSystemFile(`${folder}/../${name}`));
}

export function isZonedBlockDevice(stats: Stats | undefined): boolean {
  return stats?.isBlockDevice() === true && driveAttribute(stats, 'queue/zoned')?.startsWith('host') === true;
}

export function blockGeometry(path: string, fd: number, stats: Stats): { size: number; sectorSize: number } {
  if (hasLibc()) {
    const [size, sectorSize] = [Request.BLKGETSIZE64, Request.BLKSSZGET].map((request) => {
      const answer = Buffer.alloc(8);
      if (ioctl(fd, request, answer) !== 0) throw libcError(`${path}, asking for its size`);
      return answer;
    });
    return { size: readNumber(size, 0), sectorSize: readU32(sectorSize, 0) };
  }
  const [sectors, sectorSize] = ['size', 'queue/logical_block_size'].map((name) => driveAttribute(stats, name));
  if (sectors && sectorSize) return { size: Number(sectors) * SYSFS_SECTOR, sectorSize: Number(sectorSize) };
  throw new BtrkitError(
    'ERR_UNSUPPORTED',
    `${path}: the size of a block device cannot be found without Linux and either the package koffi or /sys`,
    'Copy the device into a file, and name that.',
  );
}

/** A drive that cannot discard is no error. */
export function discardBlocks(fd: number, offset: number, length: number): void {
  const range = Buffer.alloc(16);
  writeU64(range, 0, offset);
  writeU64(range, 8, length);
  ioctl(fd, Request.BLKDISCARD, range);
}
