// Tells without a scan whether commits may have followed the one that the superblock names.
import { occupancyOnDisk } from '../alloc/occupancy.js';
import { orDamage, unlessDamaged } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { isSubvolumeId, TreeId, treeName } from '../format/key.js';
import { BlockHeader, TreeBlock } from '../format/tree-block.js';
import { hasNewerSuperblock } from '../recovery/newer-commit.js';
import type { Forest } from '../tree/forest.js';

/** From each place at which an allocator may have gone on. */
const BLOCKS_PROBED = 128;

function* freeBlocks(forest: Forest, chunk: Chunk, from: Logical): Generator<Logical> {
  const { nodeSize } = forest.volume;
  const end = chunk.start + chunk.length;
  const free = unlessDamaged(() => occupancyOnDisk(forest).freeSpace(chunk)) ?? new RangeSet([{ start: from, end }]);
  let left = BLOCKS_PROBED;
  for (const range of free.within(from, end))
    for (let address = range.start; address + nodeSize <= range.end && left-- > 0; address += nodeSize) yield address;
}

/** Linux goes on behind the last commit's blocks or, after a mount, at the start of a block group. */
function* likelyPlaces(forest: Forest): Generator<Logical> {
  const { chunks, superblock } = forest.volume;
  const last = chunks.at(superblock.root);
  const first = [...chunks].find(({ type }) => type & GroupFlag.METADATA) ?? last;
  yield* freeBlocks(forest, last, superblock.root);
  for (const chunk of new Set([first, last])) yield* freeBlocks(forest, chunk, chunk.start);
}

function signIn(forest: Forest): string | undefined {
  const { blocks, volume } = forest;
  if (hasNewerSuperblock(volume)) return 'a later copy of the superblock is newer than the first';
  // A crash leaves blocks of the very next generation.
  const unfinished = volume.superblock.generation + 1;
  for (const { key, item } of forest.roots()) {
    const id = key.objectid;
    const block = isSubvolumeId(id) ? undefined : unlessDamaged(() => blocks.read(id, { address: item.address }));
    if (block && block.generation > unfinished) return `the ${treeName(id)} is newer than the superblock`;
  }
  const sector = Buffer.alloc(volume.sectorSize);
  const chunkTreeUuid = BlockHeader.get.chunkTreeUuid(forest.tree(TreeId.ROOT).root.bytes, 0);
  for (const address of volume.metadump ? [] : likelyPlaces(forest)) {
    if (orDamage(() => volume.readCopy(address, sector, 0)) || !blocks.isOurs(sector)) continue;
    const { generation, owner } = new TreeBlock(sector);
    if (generation > unfinished && owner !== TreeId.LOG && BlockHeader.get.chunkTreeUuid(sector, 0) === chunkTreeUuid)
      return 'the free space has tree blocks that are newer than the superblock';
  }
  return undefined;
}

/** Nothing for a root that the user has chosen. */
export function signOfNewerCommit(forest: Forest): string | undefined {
  return forest.volume.recovery.rootTree ? undefined : unlessDamaged(() => signIn(forest));
}
