// Looks at and changes the bytes of image files, without btrkit.
import { createHash } from 'node:crypto';
import { closeSync, fstatSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import koffi from 'koffi';
import { KIB, MIB } from '../../dist/core/base/numbers.js';

export const SUPERBLOCK = 64 * KIB;

const ZEROS = Buffer.alloc(MIB);
const SEEK_DATA = 3;
const lseek = process.platform === 'linux' && koffi.load(null).func('int64 lseek64(int, int64, int)');

/** The start of the next megabyte that is not all a hole. Reading the holes would be most of the time of a test. */
function skipHoles(fd, offset) {
  const data = lseek ? lseek(fd, offset, SEEK_DATA) : offset;
  if (data >= 0) return data - (data % MIB);
  return koffi.errno() === koffi.os.errno.ENXIO ? Math.max(fstatSync(fd).size, offset) : offset;
}

export function readAt(path, offset, length) {
  const fd = openSync(path, 'r');
  const bytes = Buffer.alloc(length);
  readSync(fd, bytes, 0, length, offset);
  closeSync(fd);
  return bytes;
}

export function writeAt(path, offset, bytes) {
  const fd = openSync(path, 'r+');
  writeSync(fd, bytes, 0, bytes.length, offset);
  closeSync(fd);
}

export function flipBit(path, offset, bit = 4) {
  writeAt(path, offset, Buffer.of(readAt(path, offset, 1)[0] ^ (1 << bit)));
}

/** Each megabyte of a file that is not all zeros, with its offset. */
export function* filledParts(path) {
  const fd = openSync(path, 'r');
  const bytes = Buffer.alloc(MIB);
  for (let offset = skipHoles(fd, 0); ; offset = skipHoles(fd, offset + MIB)) {
    const count = readSync(fd, bytes, 0, MIB, offset);
    if (count === 0) break;
    if (!bytes.fill(0, count).equals(ZEROS)) yield [offset, Buffer.from(bytes.subarray(0, count))];
  }
  closeSync(fd);
}

export function digestOf(path) {
  const hash = createHash('sha256').update(`${statSync(path).size}`);
  for (const [offset, bytes] of filledParts(path)) hash.update(`@${offset}`).update(bytes);
  return hash.digest('hex');
}

/** Copies an image into an existing file. */
export function copyInto(path, start, image) {
  for (const [offset, bytes] of filledParts(image)) writeAt(path, start + offset, bytes);
}

const isSuperblock = (bytes, at) => bytes.toString('latin1', at + 64, at + 72) === '_BHRfS_M';

/** A zoned image has its first superblock at the start. */
function fsidOf(path) {
  const head = readAt(path, 0, SUPERBLOCK + 4 * KIB);
  const at = isSuperblock(head, SUPERBLOCK) ? SUPERBLOCK : 0;
  return head.subarray(at + 32, at + 48);
}

/** Everything in the images that looks like a tree block, of any generation. */
export function treeBlocksOf(paths) {
  const blocks = [];
  for (const path of paths) {
    const fsid = fsidOf(path);
    for (const [start, bytes] of filledParts(path)) {
      for (let at = 0; at < bytes.length; at += 4 * KIB) {
        if (fsid.compare(bytes, at + 32, at + 48) !== 0 || isSuperblock(bytes, at)) continue;
        const [address, generation, owner] = [48, 80, 88].map((field) => Number(bytes.readBigInt64LE(at + field)));
        blocks.push({ path, offset: start + at, address, generation, owner, level: bytes[at + 100] });
      }
    }
  }
  return blocks;
}

/** Zeroes the start of each copy of the tree blocks that `isLost` picks. Returns how many. */
export function loseBlocks(paths, isLost) {
  const lost = treeBlocksOf(paths).filter(isLost);
  for (const { path, offset } of lost) writeAt(path, offset, Buffer.alloc(4 * KIB));
  return lost.length;
}
