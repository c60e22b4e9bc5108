// The features that a new file system can have, by the names that mkfs.btrfs gives them.
import { UsageError } from '../../../base/errors.js';
import { CompatRo, Incompat } from '../../../format/features.js';

export interface Feature {
  readonly name: string;
  readonly alias?: string;
  readonly description: string;
  readonly isDefault?: boolean;
  readonly incompat?: number;
  readonly compatRo?: number;
}

export const FEATURES = [
  { name: 'mixed-bg', description: 'data and metadata share block groups', incompat: Incompat.MIXED_GROUPS },
  { name: 'quota', description: 'quota groups' },
  { name: 'extref', description: 'up to 65535 links in one folder', isDefault: true, incompat: Incompat.EXTENDED_IREF },
  { name: 'raid56', description: 'RAID5 and RAID6', incompat: Incompat.RAID56 },
  { name: 'skinny-metadata', description: 'shorter extent items', isDefault: true, incompat: Incompat.SKINNY_METADATA },
  { name: 'no-holes', description: 'holes take no items', isDefault: true, incompat: Incompat.NO_HOLES },
  {
    name: 'free-space-tree',
    alias: 'fst',
    description: 'free space is kept in a tree',
    isDefault: true,
    compatRo: CompatRo.FREE_SPACE_TREE | CompatRo.FREE_SPACE_TREE_VALID,
  },
  { name: 'raid1c34', description: 'RAID1 with 3 or 4 copies', incompat: Incompat.RAID1C34 },
  { name: 'zoned', description: 'for zoned drives and images', incompat: Incompat.ZONED },
  {
    name: 'block-group-tree',
    alias: 'bgt',
    description: 'block groups have their own tree, so large file systems mount sooner',
    compatRo: CompatRo.BLOCK_GROUP_TREE,
  },
  {
    name: 'raid-stripe-tree',
    alias: 'rst',
    description: 'DUP and RAID data on zones; only experimental builds of Linux mount it',
    incompat: Incompat.RAID_STRIPE_TREE,
  },
  { name: 'squota', description: 'simple quotas', incompat: Incompat.SIMPLE_QUOTA },
] as const satisfies readonly Feature[];

export type FeatureName = (typeof FEATURES)[number]['name'];

const UNSUPPORTED = ['extent-tree-v2', 'remap-tree'];

function featureNamed(word: string): FeatureName {
  const found = FEATURES.find(({ name, alias }: Feature) => word === name || word === alias);
  if (found) return found.name;
  throw new UsageError(
    UNSUPPORTED.includes(word) ? `btrkit does not support the feature ${word}` : `unknown feature "${word}"`,
    { remedy: 'list', what: 'features' },
  );
}

/** The defaults, changed by lists such as `quota,^no-holes`. The last mention of a feature counts. */
export function parseFeatures(lists: readonly string[]): Set<FeatureName> {
  const features = new Set(FEATURES.filter(({ isDefault }: Feature) => isDefault).map(({ name }) => name));
  for (const word of lists.flatMap((list) => list.split(','))) {
    if (word === '' || (word.startsWith('^') && UNSUPPORTED.includes(word.slice(1)))) continue;
    if (word.startsWith('^')) features.delete(featureNamed(word.slice(1)));
    else features.add(featureNamed(word));
  }
  return features;
}

/** Whether the lists ask to go without a feature. */
export function isTurnedOff(name: FeatureName, lists: readonly string[]): boolean {
  return !parseFeatures([name, ...lists]).has(name);
}

export function featureBits(features: ReadonlySet<FeatureName>, field: 'incompat' | 'compatRo'): number {
  const chosen: readonly Feature[] = FEATURES.filter(({ name }) => features.has(name));
  return chosen.reduce((bits, feature) => bits | (feature[field] ?? 0), 0);
}
