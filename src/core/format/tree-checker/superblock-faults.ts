// What Linux demands of the fields of a superblock that no tree repeats.
import { MAX_U64 } from '../../base/numbers.js';
import { type Chunk, GroupFlag } from '../chunk-items.js';
import { CompatRo, flagNames, hasFeature, Incompat } from '../features.js';
import { ObjectId } from '../key.js';
import { MAX_LEVEL, type Superblock, SuperFlag } from '../superblock.js';
import { aboveLimit, type ItemFault, unless, wrongValue } from './context.js';

const MOUNTABLE_FLAGS = ['WRITTEN', 'RELOC', 'SEEDING', 'METADUMP', 'METADUMP_V2'];

function isPowerOfTwo(value: number): boolean {
  return value > 0 && (value & (value - 1)) === 0;
}

function flagsFault({ flags }: Superblock): ItemFault | undefined {
  const names = flagNames(flags, SuperFlag).filter((name) => !MOUNTABLE_FLAGS.includes(name));
  if (names.length === 0) return undefined;
  return { field: 'flags', found: flags, message: `it is marked ${names.join(', ')}, so Linux will not write to it` };
}

function featureFault({ compatRo, incompat, nodeSize, sectorSize }: Superblock): ItemFault | undefined {
  const hasFreeSpaceTree = [CompatRo.FREE_SPACE_TREE, CompatRo.FREE_SPACE_TREE_VALID].every((flag) =>
    hasFeature(compatRo, flag),
  );
  if (hasFeature(compatRo, CompatRo.BLOCK_GROUP_TREE) && !(hasFreeSpaceTree && hasFeature(incompat, Incompat.NO_HOLES)))
    return wrongValue('compatRo', compatRo, 'but block-group-tree needs free-space-tree and no-holes');
  if (!hasFeature(incompat, Incompat.MIXED_GROUPS)) return undefined;
  if (nodeSize !== sectorSize) return wrongValue('incompat', incompat, 'but mixed groups need nodes of one sector');
  return hasFeature(incompat, Incompat.ZONED)
    ? wrongValue('incompat', incompat, 'but zones allow no mixed groups')
    : undefined;
}

export function superblockFaults(superblock: Superblock): ItemFault[] {
  const { stripeSize, cacheGeneration, generation } = superblock;
  return [
    flagsFault(superblock),
    featureFault(superblock),
    unless(superblock.nodeSize, 'leafSize', superblock.leafSize),
    isPowerOfTwo(stripeSize) ? undefined : wrongValue('stripeSize', stripeSize, 'which is no power of two'),
    aboveLimit(MAX_LEVEL, 'logRootLevel', superblock.logRootLevel),
    cacheGeneration === MAX_U64 ? undefined : aboveLimit(generation, 'cacheGeneration', cacheGeneration),
  ].filter((fault) => fault !== undefined);
}

/** For a repair. It corrects those of the fields above that a commit leaves as they are. */
export function soundSuperblock(superblock: Superblock, chunks: Iterable<Chunk>): Superblock {
  const { flags, incompat, nodeSize, sectorSize, stripeSize } = superblock;
  const isMixed = [...chunks].some(({ type }) => type & GroupFlag.DATA && type & GroupFlag.METADATA);
  return {
    ...superblock,
    flags: flags - (flags & SuperFlag.ERROR),
    incompat: isMixed ? incompat : Number(incompat) & ~Incompat.MIXED_GROUPS,
    leafSize: nodeSize,
    stripeSize: isPowerOfTwo(stripeSize) ? stripeSize : sectorSize,
    rootDirObjectid: ObjectId.ROOT_TREE_DIR,
  };
}
