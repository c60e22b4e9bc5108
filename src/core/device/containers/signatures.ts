// What a device holds, as far as its magic tells.
import { BtrkitError } from '../../base/errors.js';
import { alignDown, KIB, MIB, type Physical } from '../../base/numbers.js';
import type { Advice } from '../../base/remedy.js';
import { shellQuoted } from '../../base/text.js';
import {
  decodeWipedSuperblock,
  hasSuperblockMagic,
  Superblock,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_OFFSETS,
} from '../../format/superblock.js';
import { type Device, peekBytes } from '../device.js';
import { mdPlaces } from './md-member.js';
import { GPT_MAGIC, hasMbr, TABLE_SECTOR_SIZES } from './partition-table.js';

export const QCOW2_MAGIC = 'QFI\xfb';
export const METADUMP_MAGIC = '\x8b\x66\x95\x72\xe2\x25\x5c\xbd';
export const VHD_MAGIC = 'conectix';
export const MD_MEMBER = 'a member of an md RAID';
export const MD_ADVICE =
  'Assemble it with `mdadm --assemble --run`, after `losetup -fP` for a file, and name the array.';
const MBR_MAGIC = '\x55\xaa';
const MD_MAGIC = '\xfc\x4e\x2b\xa9';

export interface Signature {
  /** With its article: "an XFS file system". */
  readonly name: string;
  readonly offset: Physical;
  /** Latin-1. */
  readonly magic: string;
  /** How to get at a btrfs that may be inside. `%` stands for the path. */
  readonly advice?: string;
  /** It has a layout of its own, in which a superblock may lie anywhere by chance: that of a file, or of a drive. */
  readonly wraps?: 'file' | 'drive';
}

/** Where a magic may be, which can depend on the size of the device. */
type Places = readonly Physical[] | ((size: number) => Physical[]);
type Row = readonly [Places, magic: string, name: string, advice?: string, wraps?: Signature['wraps']];

const UNPACK = 'Unpack it first:';
const CONVERT = 'Convert it first: qemu-img convert -O raw % disk.img';
const OPEN_LUKS = 'Open it with `cryptsetup open`, and name the device that appears.';
const ACTIVATE_LVM = 'Activate it with `vgchange -ay`, and name the logical volume.';
const SECTOR = 512;

/** Outer layers come first, and so do magics that are long enough to be sure. */
const SIGNATURES: readonly Row[] = [
  [[0], '\xfd7zXZ\0', 'xz-compressed data', `${UNPACK} xz -dk %`, 'file'],
  [[0], '\x1f\x8b\x08', 'gzip-compressed data', `${UNPACK} gzip -dk %`, 'file'],
  [[0], '\x28\xb5\x2f\xfd', 'zstd-compressed data', `${UNPACK} zstd -d --sparse %`, 'file'],
  [[0], 'BZh', 'bzip2-compressed data', `${UNPACK} bzip2 -dk %`, 'file'],
  [[0], '\x04\x22\x4d\x18', 'lz4-compressed data', `${UNPACK} lz4 -d %`, 'file'],
  [[0], 'PK\x03\x04', 'a zip archive', `${UNPACK} unzip %`, 'file'],
  [[257], 'ustar', 'a tar archive', `${UNPACK} tar xSf %`, 'file'],
  [[0], QCOW2_MAGIC, 'a qcow2 disk', CONVERT, 'file'],
  [[0], 'KDMV', 'a VMDK disk', CONVERT, 'file'],
  [[0], '# Disk DescriptorFile', 'a VMDK disk', CONVERT, 'file'],
  [[0], 'COWD', 'a VMDK disk', CONVERT, 'file'],
  [[0], 'QED\0', 'a QED disk', CONVERT, 'file'],
  [[0], 'WithoutFreeSpace', 'a Parallels disk', CONVERT, 'file'],
  [[0], 'WithouFreSpacExt', 'a Parallels disk', CONVERT, 'file'],
  [[0], '\x3a\xff\x26\xed', 'an Android sparse image', 'Convert it first: simg2img % disk.img', 'file'],
  [[0], 'vhdxfile', 'a VHDX disk', CONVERT, 'file'],
  [[0], VHD_MAGIC, 'a VHD disk', CONVERT, 'file'],
  [[64], '\x7f\x10\xda\xbe', 'a VDI disk', CONVERT, 'file'],
  [[0], METADUMP_MAGIC, 'a btrfs-image dump'],
  [[0], '_DUmP_v1', 'a btrfs-image dump of the experimental kind', 'Restore it first: btrfs-image -r % disk.img'],
  [[0], 'btrfs-stream\0', 'a btrfs send stream', 'Only `btrfs receive` reads that.'],
  [[0], 'LUKS\xba\xbe', 'a LUKS encrypted volume', OPEN_LUKS, 'drive'],
  [[16 * KIB], 'SKUL\xba\xbe', 'a LUKS encrypted volume'],
  [[0, SECTOR, 2 * SECTOR, 3 * SECTOR], 'LABELONE', 'an LVM physical volume', ACTIVATE_LVM, 'drive'],
  [(size) => mdPlaces(size).slice(0, 2), MD_MAGIC, MD_MEMBER, MD_ADVICE, 'drive'],
  [(size) => mdPlaces(size).slice(2), MD_MAGIC, MD_MEMBER, MD_ADVICE],
  [[4 * KIB + 24], '\xc6\x85\x73\xf6\x4e\x1a\x45\xca', 'a bcache or bcachefs device'],
  [[0, ...SUPERBLOCK_OFFSETS].map((at) => at + Superblock.offsets.magic), SUPERBLOCK_MAGIC, 'a btrfs file system'],
  [[0], 'XFSB', 'an XFS file system'],
  [[3], 'NTFS    ', 'an NTFS file system'],
  [[3], 'EXFAT   ', 'an exFAT file system'],
  [[54], 'FAT1', 'a FAT file system'],
  [[82], 'FAT32   ', 'a FAT file system'],
  [[0], 'hsqs', 'a SquashFS file system'],
  [[KIB], '\xe2\xe1\xf5\xe0', 'an EROFS file system'],
  [[KIB], '\x10\x20\xf5\xf2', 'an F2FS file system'],
  [[32], 'NXSB', 'an APFS container'],
  [[32 * KIB], 'JFS1', 'a JFS file system'],
  [[64 * KIB + 52], 'ReIsEr', 'a ReiserFS file system'],
  [[32 * KIB + 1], 'CD001', 'an ISO 9660 file system'],
  [[128 * KIB, 384 * KIB], '\x0c\xb1\xba\0\0\0\0\0', 'a member of a ZFS pool'],
  [[4, 16, 64].map((page) => page * KIB - 10), 'SWAPSPACE2', 'swap space'],
  [gptPlaces, GPT_MAGIC, 'a GPT partition table'],
  [[KIB + 56], '\x53\xef', 'an ext2, ext3 or ext4 file system'],
];
const WRAPPERS = SIGNATURES.filter(([, , , , wraps]) => wraps);

function gptPlaces(size: number): Physical[] {
  return TABLE_SECTOR_SIZES.flatMap((sector) => [sector, alignDown(size, sector) - sector]);
}

/** Most magics share a few sectors, each of which is read once. None reaches into a second. */
function* signaturesAmong(rows: readonly Row[], device: Device): Generator<Signature> {
  const sectors = new Map<Physical, string>();
  for (const [places, magic, name, advice, wraps] of rows) {
    for (const offset of typeof places === 'function' ? places(device.size) : places) {
      const start = alignDown(offset, SECTOR);
      if (!sectors.has(start)) sectors.set(start, peekBytes(device, start, SECTOR).toString('latin1'));
      if (sectors.get(start)?.startsWith(magic, offset - start)) yield { name, offset, magic, advice, wraps };
    }
  }
}

export function hasMagic(device: Device, offset: Physical, magic: string): boolean {
  return peekBytes(device, offset, magic.length).toString('latin1') === magic;
}

/** The first superblock that has its magic, unverified: enough to tell devices apart. A zoned device starts with one. */
export function peekSuperblock(device: Device): Superblock | undefined {
  for (const offset of [...SUPERBLOCK_OFFSETS, 0]) {
    const bytes = peekBytes(device, offset, Superblock.size);
    const superblock = hasSuperblockMagic(bytes) ? Superblock.read(bytes, 0) : undefined;
    if (superblock?.offset === (offset || SUPERBLOCK_OFFSETS[0])) return superblock;
  }
  return undefined;
}

/** The first superblock, if it is whole but for its magic and nothing else has been made there since. */
export function peekWipedSuperblock(device: Device): Superblock | undefined {
  const wiped = decodeWipedSuperblock(peekBytes(device, SUPERBLOCK_OFFSETS[0], Superblock.size), 0);
  return wiped && !foreignSignature(device) ? wiped : undefined;
}

/** Every magic that is there, the most telling first. Several may have the same name. */
export function findSignatures(device: Device): Signature[] {
  const found = [...signaturesAmong(SIGNATURES, device)];
  return hasMbr(device) ? [...found, { name: 'an MBR partition table', offset: 510, magic: MBR_MAGIC }] : found;
}

/** What has been made over a btrfs, if anything has. A boot loader's MBR may stand beside one. */
export function foreignSignature(device: Device): Signature | undefined {
  return findSignatures(device).find(({ magic }) => ![SUPERBLOCK_MAGIC, GPT_MAGIC, MBR_MAGIC].includes(magic));
}

/** The header of what holds a file system in a layout of its own. */
export function wrapperSignature(device: Device): Signature | undefined {
  const [found] = signaturesAmong(WRAPPERS, device);
  return found;
}

/** Zeroes the first and the last megabyte, where formats keep their headers, and each magic elsewhere. Flushes. */
export function wipeSignatures(device: Device): void {
  const length = Math.min(MIB, device.size);
  const ranges = [
    ...findSignatures(device).map(({ offset, magic }) => [offset, magic.length]),
    [0, length],
    [device.size - length, length],
  ];
  for (const [offset, count] of ranges) {
    // Zeros are left alone, which keeps a file sparse.
    const zeros = Buffer.alloc(count);
    if (!peekBytes(device, offset, count).equals(zeros)) device.write(zeros, offset);
  }
  device.flush();
}

/** For a device without a btrfs superblock: says what it holds instead, and what to do. */
export function notBtrfsError(device: Device): BtrkitError {
  const { name, size } = device;
  const [found] = findSignatures(device).filter(({ magic }) => magic !== SUPERBLOCK_MAGIC);
  const refuse = (message: string, hint?: Advice): BtrkitError => new BtrkitError('ERR_NOT_BTRFS', message, hint);
  if (size === 0) return refuse(`${name} is empty`, { remedy: 'format' });
  if (found) {
    const advice = found.advice?.replace('%', () => shellQuoted(name));
    return refuse(`${name} holds ${found.name}, not a btrfs file system`, advice ?? { remedy: 'scan-disks' });
  }
  if (device.knownMissing?.(SUPERBLOCK_OFFSETS[0], SUPERBLOCK_OFFSETS[0] + Superblock.size).length)
    return refuse(`the place of the superblock in ${name} is unread, and no copy was found`, { remedy: 'copy-domain' });
  if (size < SUPERBLOCK_OFFSETS[0] + Superblock.size)
    return refuse(`${name} holds no btrfs file system: its ${size} bytes are too few, or it is truncated`);
  return refuse(`${name} holds no btrfs file system`, [{ remedy: 'give-offset' }, { remedy: 'scan-disks' }]);
}
