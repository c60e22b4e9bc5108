// The limits of quota groups. Linux enforces them with EDQUOT; a commit here only warns.
import type { U64 } from '../base/numbers.js';
import { formatSize } from '../base/sizes.js';
import { hasFeature } from '../format/features.js';
import { ItemType, key, TreeId } from '../format/key.js';
import { QgroupInfo, QgroupLimit } from '../format/space-items.js';
import type { Forest } from '../tree/forest.js';
import { formatQuotaGroup } from './quota-groups.js';
import type { Usage } from './quotas.js';

const LimitFlag = { MAX_REFERENCED: 1 << 0, MAX_EXCLUSIVE: 1 << 1 } as const;

/** Those that a QGROUP_LIMIT item sets. */
export function decodeLimits(data: Buffer): Record<keyof Usage, U64 | undefined> {
  const { flags, maxReferenced, maxExclusive } = QgroupLimit.decode(data);
  return {
    referenced: hasFeature(flags, LimitFlag.MAX_REFERENCED) ? maxReferenced : undefined,
    exclusive: hasFeature(flags, LimitFlag.MAX_EXCLUSIVE) ? maxExclusive : undefined,
  };
}

/** A warning for each group that has grown and is now over a limit. `changes` are by group, and stored already. */
export function* limitWarnings(forest: Forest, changes: ReadonlyMap<U64, Usage>): Generator<string> {
  for (const [group, change] of changes) {
    const [limit, info] = [ItemType.QGROUP_LIMIT, ItemType.QGROUP_INFO].map((type) =>
      forest.tree(TreeId.QUOTA).get(key(0, type, group)),
    );
    if (!limit || !info) continue;
    const [limits, usage] = [decodeLimits(limit), QgroupInfo.decode(info)];
    const kind = (['referenced', 'exclusive'] as const).find(
      (each) => change[each] > 0 && usage[each] > (limits[each] ?? Infinity),
    );
    if (!kind) continue;
    const amounts = `${formatSize(usage[kind])} ${kind}, of at most ${formatSize(Number(limits[kind]))}`;
    yield `quota group ${formatQuotaGroup(group)} is over its limit (${amounts}), so Linux will refuse writes to it`;
  }
}
