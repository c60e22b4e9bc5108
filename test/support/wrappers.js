// Builds partition tables, qcow2 disks and metadata dumps from their specifications.
import { statSync, truncateSync, writeFileSync } from 'node:fs';
import { deflateRawSync, deflateSync } from 'node:zlib';
import crc32 from 'buffer-crc32';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { copyInto, filledParts, readAt, SUPERBLOCK, treeBlocksOf, writeAt } from './raw-images.js';

/** One after the other, with a megabyte before each and at the end. An entry is an image's path, or a size. */
function layOut(disk, contents) {
  let end = 0;
  const partitions = contents.map((content) => {
    const length = typeof content === 'string' ? statSync(content).size : content;
    end += MIB + length;
    return { start: end - length, length, content };
  });
  writeFileSync(disk, '');
  truncateSync(disk, end + MIB);
  for (const { start, content } of partitions) if (typeof content === 'string') copyInto(disk, start, content);
  return partitions;
}

export function mbrSector(entries) {
  const sector = Buffer.alloc(512);
  entries.forEach(([type, first, count], slot) => {
    sector[446 + slot * 16 + 4] = type;
    sector.writeUInt32LE(first, 446 + slot * 16 + 8);
    sector.writeUInt32LE(count, 446 + slot * 16 + 12);
  });
  sector.writeUInt16LE(0xaa55, 510);
  return sector;
}

export function makeGpt(disk, contents, sectorSize = 512) {
  const partitions = layOut(disk, contents);
  const last = statSync(disk).size / sectorSize - 1;
  const entries = Buffer.alloc(128 * 128);
  partitions.forEach(({ start, length }, index) => {
    entries.fill(index + 1, index * 128, index * 128 + 32);
    entries.writeBigUInt64LE(BigInt(start / sectorSize), index * 128 + 32);
    entries.writeBigUInt64LE(BigInt((start + length) / sectorSize - 1), index * 128 + 40);
    entries.write(`part ${index + 1}`, index * 128 + 56, 'utf16le');
  });
  writeAt(disk, 0, mbrSector([[0xee, 1, last]]));
  for (const [sector, entriesSector] of [
    [1, 2],
    [last, last - entries.length / sectorSize],
  ]) {
    const header = Buffer.alloc(92);
    header.write('EFI PART\0\0\x01\0\x5c', 'latin1');
    header.writeBigUInt64LE(BigInt(sector), 24);
    header.writeBigUInt64LE(BigInt(entriesSector), 72);
    header.writeUInt32LE(128, 80);
    header.writeUInt32LE(128, 84);
    header.writeUInt32LE(crc32.unsigned(entries), 88);
    header.writeUInt32LE(crc32.unsigned(header), 16);
    writeAt(disk, sector * sectorSize, header);
    writeAt(disk, entriesSector * sectorSize, entries);
  }
  return partitions;
}

/** The first is partition 1; the others are logical, from 5 on. */
export function makeMbr(disk, contents, sectorSize = 512) {
  const partitions = layOut(disk, contents);
  const [first, ...logical] = partitions.map(({ start, length }) => ({
    at: start / sectorSize,
    count: length / sectorSize,
  }));
  const base = first.at + first.count;
  const extended = logical.length > 0 ? [[0x05, base, statSync(disk).size / sectorSize - base]] : [];
  writeAt(disk, 0, mbrSector([[0x83, first.at, first.count], ...extended]));
  const gap = MIB / sectorSize;
  logical.forEach(({ at, count }, index) => {
    const next = logical.slice(index + 1, index + 2).map((each) => [0x05, each.at - gap - base, each.count + gap]);
    writeAt(disk, (at - gap) * sectorSize, mbrSector([[0x83, gap, count], ...next]));
  });
  return partitions;
}

/** Version 3, with 64K clusters and one second-level table. `keeps` says which of the offsets it holds itself. */
export function makeQcow2(disk, image, { compressed = false, backingName = '', keeps = () => true } = {}) {
  const cluster = 64 * KIB;
  const head = Buffer.alloc(3 * cluster);
  head.write('QFI\xfb\0\0\0\x03', 'latin1');
  head.writeBigUInt64BE(backingName ? 512n : 0n, 8);
  head.writeUInt32BE(head.write(backingName, 512), 16);
  head.writeUInt32BE(16, 20);
  head.writeBigUInt64BE(BigInt(statSync(image).size), 24);
  head.writeUInt32BE(1, 36);
  head.writeBigUInt64BE(BigInt(cluster), 40);
  head.writeUInt32BE(104, 100);
  head.writeBigUInt64BE(BigInt(2 * cluster), cluster);
  const parts = [head];
  let end = head.length;
  for (const [start, bytes] of filledParts(image)) {
    for (let at = 0; at < bytes.length; at += cluster) {
      if (!keeps(start + at)) continue;
      const plain = bytes.subarray(at, at + cluster);
      const stored = compressed ? deflateRawSync(plain, { level: 1 }) : plain;
      const moreSectors = BigInt(((end + stored.length - 1) >> 9) - (end >> 9));
      const entry = BigInt(end) | (compressed ? (1n << 62n) | (moreSectors << 54n) : 0n);
      head.writeBigUInt64BE(entry, 2 * cluster + ((start + at) / cluster) * 8);
      parts.push(stored);
      end += stored.length;
    }
  }
  writeFileSync(disk, Buffer.concat(parts));
}

/** The newest block at each address, each as an item of its own. */
export function makeMetadump(dump, image, { compressed = false, nodeSize = 16 * KIB } = {}) {
  const blocks = treeBlocksOf([image]).sort((left, right) => left.generation - right.generation);
  const items = [
    [SUPERBLOCK, readAt(image, SUPERBLOCK, 4 * KIB)],
    ...new Map(blocks.map(({ address, offset }) => [address, readAt(image, offset, nodeSize)])),
  ];
  const clusters = [];
  for (let offset = 0; items.length > 0; offset += clusters.at(-1).length) {
    const index = Buffer.alloc(KIB);
    const stored = items.splice(0, 83).map(([address, bytes], slot) => {
      const data = compressed ? deflateSync(bytes, { level: 1 }) : bytes;
      index.writeBigUInt64LE(BigInt(address), 21 + slot * 12);
      index.writeUInt32LE(data.length, 29 + slot * 12);
      return data;
    });
    index.writeBigUInt64LE(0xbd5c25e27295668bn);
    index.writeBigUInt64LE(BigInt(offset), 8);
    index.writeUInt32LE(stored.length, 16);
    index[20] = Number(compressed);
    const cluster = Buffer.concat([index, ...stored]);
    clusters.push(Buffer.concat([cluster], Math.ceil(cluster.length / KIB) * KIB));
  }
  writeFileSync(dump, Buffer.concat(clusters));
}
