import { display } from '../../../base/byte-string.js';
import type { U64 } from '../../../base/numbers.js';
import { hasFeature } from '../../../format/features.js';
import { ItemType, MAX_KEY, MIN_KEY, TreeId } from '../../../format/key.js';
import { QgroupInfo, QuotaFlag, QuotaStatus } from '../../../format/space-items.js';
import type { Item } from '../../../format/tree-block.js';
import { listSubvolumes } from '../../../fs/subvolume/list.js';
import { formatQuotaGroup } from '../../../refs/quota-groups.js';
import { decodeLimits } from '../../../refs/quota-limits.js';
import type { Forest } from '../../../tree/forest.js';
import { decodeExact } from '../items/item-view.js';
import { type OnDamage, orNull } from '../on-damage.js';

export interface Qgroup {
  readonly id: string;
  readonly referenced: bigint;
  readonly exclusive: bigint;
  maxReferenced: bigint | null;
  maxExclusive: bigint | null;
  readonly parents: string[];
  readonly children: string[];
  /** That of its subvolume, if it has one. */
  readonly path: string | null;
}

export interface QuotaReport {
  mode: 'off' | 'full' | 'simple';
  /** Linux does not trust the numbers until it has scanned again. */
  inconsistent: boolean;
  rescanning: boolean;
  readonly qgroups: Qgroup[];
}

export function reportQuotas(forest: Forest, onDamage: OnDamage): QuotaReport {
  const report: QuotaReport = { mode: 'off', inconsistent: false, rescanning: false, qgroups: [] };
  const tree = forest.findTree(TreeId.QUOTA);
  if (!tree) return report;
  const paths = new Map<U64, string | undefined>(
    listSubvolumes(forest, onDamage).map(({ id, path }) => [id, path && display(path)]),
  );
  const groups = new Map<U64, Qgroup>();
  // In the order of the keys, every group's info comes before any limit or relation.
  const add = ({ key: { objectid, type, offset }, data }: Item): void => {
    const group = groups.get(offset);
    if (type === ItemType.QGROUP_STATUS) {
      const { flags, generation } = QuotaStatus.decode(data);
      if (hasFeature(flags, QuotaFlag.ON)) report.mode = hasFeature(flags, QuotaFlag.SIMPLE_MODE) ? 'simple' : 'full';
      const isStale = report.mode === 'full' && generation !== forest.volume.superblock.generation;
      report.inconsistent = isStale || hasFeature(flags, QuotaFlag.INCONSISTENT);
      report.rescanning = hasFeature(flags, QuotaFlag.RESCAN);
    } else if (type === ItemType.QGROUP_INFO) {
      const { referenced, exclusive } = decodeExact(QgroupInfo, data);
      const numbers = { referenced: BigInt(referenced), exclusive: BigInt(exclusive) };
      const rest = { maxReferenced: null, maxExclusive: null, parents: [], children: [] };
      groups.set(offset, { id: formatQuotaGroup(offset), ...numbers, ...rest, path: paths.get(offset) ?? null });
    } else if (type === ItemType.QGROUP_LIMIT && group) {
      const { referenced, exclusive } = decodeLimits(data);
      if (referenced !== undefined) group.maxReferenced = BigInt(referenced);
      if (exclusive !== undefined) group.maxExclusive = BigInt(exclusive);
    } else if (type === ItemType.QGROUP_RELATION) {
      groups.get(objectid)?.[offset > objectid ? 'parents' : 'children'].push(formatQuotaGroup(offset));
    }
  };
  for (const item of tree.items(MIN_KEY, MAX_KEY, onDamage)) orNull(onDamage, () => add(item));
  return { ...report, qgroups: [...groups.values()] };
}
