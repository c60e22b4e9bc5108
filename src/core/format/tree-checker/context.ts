import type { Uuid } from '../../base/environment.js';
import type { Logical, U64 } from '../../base/numbers.js';
import type { Chunk } from '../chunk-items.js';
import type { Checksum } from '../codecs/checksum.js';
import type { Superblock } from '../superblock.js';
import type { ItemView } from './item-view.js';

/** What makes an item impossible, whatever the other items say. */
export interface ItemFault {
  readonly field: string;
  readonly message: string;
  readonly found?: U64;
}

export type ItemRule = (checker: TreeChecker, item: ItemView) => ItemFault | undefined;

/** The little that the rules need to know of a volume. */
interface CheckedVolume extends Pick<Superblock, 'sectorSize' | 'nodeSize'> {
  readonly superblock: Superblock;
  readonly checksum: Checksum;
  readonly metadataUuids: readonly Uuid[];
  readonly members: ReadonlyMap<number, { readonly superblock: Superblock; readonly isSeed: boolean }>;
  readonly chunks: { find(address: Logical): Chunk | undefined };
  has(feature: number): boolean;
}

/** What the rules for items depend on. */
export interface TreeChecker {
  readonly volume: CheckedVolume;
  readonly sectorSize: number;
  readonly nodeSize: number;
  /** An fsync writes the generation of the commit to come. */
  readonly maxGeneration: number;
}

export function treeCheckerOf(volume: CheckedVolume): TreeChecker {
  const superblocks = [volume.superblock, ...Array.from(volume.members.values(), ({ superblock }) => superblock)];
  const maxGeneration = Math.max(...superblocks.map(({ generation }) => generation)) + 1;
  return { volume, sectorSize: volume.sectorSize, nodeSize: volume.nodeSize, maxGeneration };
}

export function wrongValue(field: string, found: U64, why: string): ItemFault {
  const words = field.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  const isRounded = typeof found === 'number' && !Number.isSafeInteger(found);
  return { field, found, message: `its ${words} is ${isRounded ? found.toPrecision(3) : found}, ${why}` };
}

export function unless(expected: U64, field: string, found: U64): ItemFault | undefined {
  return found === expected ? undefined : wrongValue(field, found, `where it must be ${expected}`);
}

export function aboveLimit(limit: number, field: string, found: U64): ItemFault | undefined {
  return found <= limit ? undefined : wrongValue(field, found, `above the limit of ${limit}`);
}

export function unaligned({ sectorSize }: TreeChecker, field: string, found: U64): ItemFault | undefined {
  const low = typeof found === 'number' ? found : Number(found & 0xffffffffn);
  return (low & (sectorSize - 1)) === 0 ? undefined : wrongValue(field, found, 'which is no multiple of a sector');
}

export function inFuture({ maxGeneration }: TreeChecker, field: string, found: number): ItemFault | undefined {
  return found <= maxGeneration ? undefined : wrongValue(field, found, 'which is in the future');
}

export function wrongSize(found: number): ItemFault {
  return wrongValue('itemSize', found, 'which does not fit its contents');
}

export function wrongKey(why: string): ItemFault {
  return { field: 'key', message: `its key ${why}` };
}
