import * as Flags from '@oclif/core/flags';
import { expectChange } from '../../cli/change-made.js';
import { command } from '../../cli/command.js';
import { imageArg, imageFlags, jsonFlag, undoFlag } from '../../cli/flags/image-flags.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { type Column, printTable } from '../../cli/terminal/table.js';
import { BtrkitError, UsageError } from '../../core/base/errors.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import { DEFAULT_THRESHOLD, type ReclaimResult, reclaimZones } from '../../core/ops/zones/reclaim.js';
import { kindOf } from '../../core/ops/zones/survey.js';
import type { ReclaimedGroup } from '../../core/relocation/reclaim-groups.js';
import { withWritable } from '../../core/session/open.js';

const COLUMNS: Column<ReclaimedGroup>[] = [
  { title: 'Group', align: 'right', cell: ({ chunk }) => chunk.start },
  { title: 'Type', cell: ({ chunk }) => kindOf(chunk) },
  { title: 'Reclaimable', align: 'right', cell: ({ dead, capacity }) => `${Math.floor((100 * dead) / capacity)}%` },
  { title: 'Gained', align: 'right', cell: ({ dead }) => formatSize(dead) },
  { title: 'Moved', align: 'right', cell: ({ used }) => formatSize(used) },
];

function parsePercent(text: string): number {
  const percent = /^\d+(\.\d+)?%?$/.test(text) ? parseFloat(text) : NaN;
  if (percent <= 100) return percent;
  throw new UsageError(`"${text}" is not a percentage from 0 to 100`);
}

function sum(groups: readonly ReclaimedGroup[], field: 'dead' | 'used'): number {
  return groups.reduce((total, group) => total + group[field], 0);
}

function groupJson({ chunk, capacity, used, dead }: ReclaimedGroup): object {
  return {
    start: String(chunk.start),
    type: kindOf(chunk),
    capacity: String(capacity),
    moved: String(used),
    gained: String(dead),
  };
}

function printResult({ groups, stuck, strayZones }: ReclaimResult, threshold: number, dryRun: boolean): void {
  if (groups.length + stuck.length === 0) {
    const advice = `no zone is ${threshold}% reclaimable. Try a lower --threshold.`;
    print(threshold > 0 ? `There is nothing to move: ${advice}` : 'There is nothing to reclaim.');
  }
  if (groups.length > 0) {
    printTable(COLUMNS, groups);
    const amounts = `${formatSize(sum(groups, 'dead'))} in ${plural(groups.length, 'block group')}, by moving ${formatSize(sum(groups, 'used'))}`;
    print(`${dryRun ? 'Would reclaim' : 'Reclaimed'} ${amounts}.`);
  }
  if (strayZones > 0)
    print(`${dryRun ? 'Would reset' : 'Reset'} ${plural(strayZones, 'zone')} written without a commit.`);
}

export default command({
  summary: 'Win back the space that deleted data takes in zones',
  description: `Resets the zones in which nothing lives. Then it moves what lives in mostly unusable zones elsewhere, and resets them too.

Each zone's worth of data is moved in a commit of its own, so a power cut loses nothing.`,
  examples: [
    { description: 'See what there is to gain', command: 'btrkit zones reclaim --dry-run zoned.img' },
    {
      description: 'Empty each zone that is at least half reclaimable',
      command: 'btrkit zones reclaim --threshold 50 /dev/sdb',
    },
  ],
  args: { image: imageArg },
  flags: {
    threshold: Flags.custom<number>({ parse: async (text) => parsePercent(text) })({
      summary: 'Empty a zone if this much of its capacity is reclaimable',
      helpValue: 'PERCENT',
      default: DEFAULT_THRESHOLD,
    }),
    'dry-run': Flags.boolean({ char: 'n', summary: 'List what would happen, and write nothing' }),
    ...undoFlag,
    ...jsonFlag,
    ...imageFlags,
  },
  run({ observer, source }, { flags }) {
    const { threshold, 'dry-run': dryRun = false } = flags;
    expectChange('What was reclaimed before this was committed: that change was made.');
    const result = withWritable(source, observer, { dryRun }, (forest) => reclaimZones(forest, { threshold }));
    const { groups, stuck, strayZones } = result;
    if (!flags.json) printResult(result, threshold, dryRun);
    else
      printJson({
        dryRun,
        gained: String(sum(groups, 'dead')),
        moved: String(sum(groups, 'used')),
        strayZones,
        groups: groups.map(groupJson),
        stuck: stuck.map(groupJson),
      });
    if (stuck.length > 0)
      throw new BtrkitError(
        'ENOSPC',
        `there is no room for what lives in ${plural(stuck.length, 'block group')}`,
        'Remove files, and reclaim again.',
      );
  },
});
