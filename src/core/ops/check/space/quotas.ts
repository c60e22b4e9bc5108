import type { U64 } from '../../../base/numbers.js';
import { formatKey, ItemType, key, TreeId } from '../../../format/key.js';
import { QgroupInfo, QuotaFlag, QuotaStatus } from '../../../format/space-items.js';
import { QuotaCount } from '../../../refs/derived-accounts.js';
import { formatQuotaGroup } from '../../../refs/quota-groups.js';
import { QUOTA_STATUS_KEY, type Usage } from '../../../refs/quotas.js';
import type { CheckContext } from '../context.js';
import type { Survey } from '../scan/survey.js';

/** A quota group's numbers on disk, and as they were counted. */
export interface QuotaGroupReport {
  readonly id: U64;
  readonly stored: Usage;
  readonly counted: Usage;
}

/** Nothing if there are no quotas to count. */
export function beginQuotaCount(context: CheckContext, survey: Survey): QuotaCount | undefined {
  if (!context.roots.some((root) => root.key.objectid === TreeId.QUOTA)) return undefined;
  const status = context.get(TreeId.QUOTA, QUOTA_STATUS_KEY);
  if (status) return new QuotaCount(survey.derivation.sets, status);
  const message = 'the status item is missing';
  return void context.reportMissing(TreeId.QUOTA, QUOTA_STATUS_KEY, 'quota groups', {
    code: 'quota-structure',
    message,
  });
}

export function checkQuotas(context: CheckContext, survey: Survey, count: QuotaCount): QuotaGroupReport[] {
  const items = [...context.items(TreeId.QUOTA)];
  const groups = items.filter((item) => item.key.type === ItemType.QGROUP_INFO);
  const keys = new Set(items.map((item) => formatKey(item.key)));
  for (const { key: relation } of items.filter((item) => item.key.type === ItemType.QGROUP_RELATION)) {
    const message = `the relation ${formatQuotaGroup(relation.objectid)} to ${formatQuotaGroup(relation.offset)} lacks this item`;
    for (const needed of [
      key(relation.offset, relation.type, relation.objectid),
      key(0, ItemType.QGROUP_INFO, relation.objectid),
    ])
      if (!keys.has(formatKey(needed)))
        context.reportMissing(TreeId.QUOTA, needed, 'quota groups', { code: 'quota-structure', message });
  }
  const { flags, rescanProgress } = QuotaStatus.decode(context.get(TreeId.QUOTA, QUOTA_STATUS_KEY) ?? Buffer.alloc(0));
  const simpleCause = flags & QuotaFlag.SIMPLE_MODE ? context.blindSpot(TreeId.EXTENT) : undefined;
  const cause = survey.hiddenPointers ?? context.blindSpot(TreeId.QUOTA) ?? simpleCause;
  if (cause) {
    if (groups.length > 0) context.countConsequence(cause, 'quota groups', groups.length);
    return [];
  }
  const awaitsRescan = flags & QuotaFlag.RESCAN || (flags & QuotaFlag.INCONSISTENT && rescanProgress === 0);
  // Linux keeps the compressed numbers equal to the others, except under simple quotas.
  const compressed = flags & QuotaFlag.SIMPLE_MODE ? [] : (['referencedCompressed', 'exclusiveCompressed'] as const);
  const fields = ['referenced', 'exclusive', ...compressed] as const;
  const usage = count.usage(context.forest.tree(TreeId.QUOTA));
  return groups.map(({ key: itemKey, data, block }) => {
    const info = QgroupInfo.decode(data);
    const counted = usage.get(itemKey.offset) ?? { referenced: 0, exclusive: 0 };
    const expected = { ...counted, referencedCompressed: counted.referenced, exclusiveCompressed: counted.exclusive };
    const field = fields.find((name) => info[name] !== expected[name]);
    if (field) {
      context.report({
        code: awaitsRescan ? 'quota-rescan' : 'quota-count',
        ...{ tree: TreeId.QUOTA, block, key: itemKey, field, expected: expected[field], found: info[field] },
        message: `group ${formatQuotaGroup(itemKey.offset)} has ${info[field]} for ${field}, where it uses ${expected[field]} bytes`,
      });
    }
    return { id: itemKey.offset, stored: { referenced: info.referenced, exclusive: info.exclusive }, counted };
  });
}
