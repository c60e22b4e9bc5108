import { BtrkitError } from '../base/errors.js';
import type { U64 } from '../base/numbers.js';

/** Features that a reader must know. */
export const Incompat = {
  MIXED_BACKREF: 1 << 0,
  DEFAULT_SUBVOL: 1 << 1,
  MIXED_GROUPS: 1 << 2,
  COMPRESS_LZO: 1 << 3,
  COMPRESS_ZSTD: 1 << 4,
  BIG_METADATA: 1 << 5,
  EXTENDED_IREF: 1 << 6,
  RAID56: 1 << 7,
  SKINNY_METADATA: 1 << 8,
  NO_HOLES: 1 << 9,
  METADATA_UUID: 1 << 10,
  RAID1C34: 1 << 11,
  ZONED: 1 << 12,
  EXTENT_TREE_V2: 1 << 13,
  RAID_STRIPE_TREE: 1 << 14,
  SIMPLE_QUOTA: 1 << 16,
  REMAP_TREE: 1 << 17,
} as const;

/** Features that a writer must know. */
export const CompatRo = {
  FREE_SPACE_TREE: 1 << 0,
  FREE_SPACE_TREE_VALID: 1 << 1,
  VERITY: 1 << 2,
  BLOCK_GROUP_TREE: 1 << 3,
} as const;

const EXPERIMENTAL = Incompat.EXTENT_TREE_V2 | Incompat.REMAP_TREE;

export function hasFeature(flags: U64, feature: number): boolean {
  return ((typeof flags === 'number' ? flags : Number(flags & 0xffffffffn)) & feature) !== 0;
}

/** The names of the set bits, in the order of the bits. */
export function flagNames(flags: U64, known: Readonly<Record<string, number>>): string[] {
  const names: string[] = [];
  for (let bit = 0n; bit < 64n; bit++) {
    if (((BigInt(flags) >> bit) & 1n) === 0n) continue;
    const name = Object.keys(known).find((candidate) => known[candidate] === 2 ** Number(bit));
    names.push(name ?? `unknown bit ${bit}`);
  }
  return names;
}

function refuseOthers(flags: U64, known: Readonly<Record<string, number>>, except: number, refusal: string): void {
  const supported = Object.values(known).reduce((all, flag) => all | flag) & ~except;
  const names = flagNames(BigInt(flags) & ~BigInt(supported), known);
  if (names.length === 0) return;
  const list = names.map((name) => name.toLowerCase().replaceAll('_', '-')).join(', ');
  throw new BtrkitError('ERR_UNSUPPORTED', `${refusal}: ${list}`, [
    'Use a Linux that knows it.',
    { remedy: 'list', what: 'superblock' },
  ]);
}

export function requireReadable(incompat: U64): void {
  refuseOthers(
    incompat,
    Incompat,
    EXPERIMENTAL,
    'the file system has an incompat feature that btrkit does not support',
  );
}

export function requireWritable(compatRo: U64): void {
  refuseOthers(compatRo, CompatRo, 0, 'the file system has a compat_ro feature with which btrkit cannot write');
}
