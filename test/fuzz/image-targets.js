// Whole file systems in which something lies, under a good checksum.
import { TreeId } from '../../dist/core/format/key.js';
import { hasSuperblockMagic, Superblock, SUPERBLOCK_SIZE } from '../../dist/core/format/superblock.js';
import { BlockHeader, DraftBlock, HEADER_SIZE, ItemHeader, TreeBlock } from '../../dist/core/format/tree-block.js';
import { seededRandom } from '../support/random.js';
import { drive } from './drive.js';
import { mutate, mutated, pick } from './mutate.js';
import { Specimens } from './specimens.js';

const KEY_SIZE = 17;
const CHECKSUM_SIZE = 32;

export function mutateSuperblock(bytes, random, { checksum, words }) {
  const { offset, label, cacheGeneration, reserved, systemChunkArray, backups, padding } = Superblock.offsets;
  const ranges = [
    [offset, label],
    [offset, label],
    [cacheGeneration, reserved],
    [systemChunkArray, systemChunkArray + 200],
    [backups, padding],
  ];
  mutate(bytes.subarray(...pick(random, ranges)), random, { words });
  checksum.sealBlock(bytes);
  return bytes;
}

/** Its header, its keys, or where its entries point: at a sibling, at itself or at a parent. */
export function mutateStructure(block, random, { words, addresses }) {
  const bytes = Buffer.from(block.bytes);
  const entry = block.entryAt(random(block.count));
  const way = random(4);
  if (way === 0) mutate(bytes.subarray(BlockHeader.offsets.address, HEADER_SIZE), random, { words });
  else if (way === 1 && block.level > 0) bytes.writeBigUInt64LE(BigInt(pick(random, addresses)), entry + KEY_SIZE);
  else if (way === 1) mutate(bytes.subarray(CHECKSUM_SIZE), random, { words });
  else mutate(bytes.subarray(entry, entry + block.entryAt(1) - HEADER_SIZE), random, { words });
  return bytes;
}

/** One item gets other contents, another size or another key, or goes. The leaf stays well formed. */
export function mutateItem(block, random, { words, types }) {
  if (block.count === 0) return Buffer.from(block.bytes);
  const leaf = DraftBlock.copyOf(block);
  leaf.setAddress(block.address);
  const slot = random(block.count);
  let [key, data] = [block.key(slot), block.data(slot)];
  const way = random(12);
  if (way === 0) key = { ...key, type: pick(random, types) };
  else if (way < 3) {
    const header = Buffer.from(block.bytes.subarray(0, block.entryAt(slot + 1)));
    mutate(header.subarray(block.entryAt(slot), block.entryAt(slot) + KEY_SIZE), random, { words });
    key = new TreeBlock(header).key(slot);
  } else data = mutated(data, random, { words });
  if (way >= 3 || random(2) === 0) leaf.remove(slot);
  const before = leaf.slotAtOrBefore(key);
  const isTaken = before >= 0 && leaf.compareKey(before, key) === 0;
  if (way !== 3 && !isTaken && leaf.freeSpace >= ItemHeader.size + data.length) {
    leaf.bytes.set(data, leaf.insertItem(before + 1, key, data.length));
  }
  return leaf.bytes;
}

function superblocks(machine, random, specimen) {
  const seed = random(2 ** 31);
  for (const disk of [...machine.disks.values()].slice(random(4) === 0 ? -1 : 0)) {
    const same = seededRandom(seed);
    const found = [...disk.pages].filter(([, page]) => hasSuperblockMagic(page)).map(([offset]) => offset);
    const offset = Math.max(...found.filter((place) => place < 1 << 20));
    disk.write(mutateSuperblock(disk.bytes(offset, SUPERBLOCK_SIZE), same, specimen), offset);
  }
}

function inBlocks(isChosen, change) {
  return (machine, random, specimen) => {
    const choices = specimen.blocks.filter(({ block }) => isChosen(block));
    for (let count = pick(random, [1, 1, 2, 3]); count > 0; count--) {
      const { block, places } = pick(random, choices);
      const bytes = change(block, random, specimen);
      specimen.checksum.sealBlock(bytes);
      for (const [path, offset] of places) machine.disks.get(path).write(bytes, offset);
    }
  };
}

const isLeafOf = (isOwner) => (block) => block.level === 0 && isOwner(block.owner);
const MAPPING_TREES = [TreeId.CHUNK, TreeId.DEV];

export const HARMS = {
  superblock: superblocks,
  chunks: inBlocks(
    isLeafOf((owner) => MAPPING_TREES.includes(owner)),
    mutateItem,
  ),
  blocks: inBlocks(() => true, mutateStructure),
  items: inBlocks(
    isLeafOf((owner) => ![...MAPPING_TREES, TreeId.LOG].includes(owner)),
    mutateItem,
  ),
  log: inBlocks(
    isLeafOf((owner) => owner === TreeId.LOG),
    mutateItem,
  ),
};

function target(harm) {
  return (specimens) => {
    const all = Specimens.NAMES.map((name) => specimens.get(name));
    return (random) => {
      const specimen = pick(random, all);
      const machine = specimen.machine.copy();
      harm(machine, random, specimen);
      drive(machine, specimen, random);
    };
  };
}

export const IMAGE_TARGETS = Object.fromEntries(Object.entries(HARMS).map(([name, harm]) => [name, target(harm)]));
