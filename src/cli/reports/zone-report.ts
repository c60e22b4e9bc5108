// The survey of zones as a table and as JSON.
import { formatSize, plural } from '../../core/base/sizes.js';
import type { ZoneOrigin } from '../../core/device/zoned/zones.js';
import { DEFAULT_THRESHOLD } from '../../core/ops/zones/reclaim.js';
import {
  type Amounts,
  type DeviceSurvey,
  foldZones,
  type LogSurvey,
  type ZoneRun,
  type ZoneSurvey,
} from '../../core/ops/zones/survey.js';
import { print } from '../terminal/output.js';
import { bar, type Column, printFields, printTable } from '../terminal/table.js';

/** Beyond this, zones are folded although they are not equally full. */
const MAX_ROWS = 200;
const BAR_WIDTH = 10;

const ORIGIN_TEXT: Record<ZoneOrigin, string> = {
  drive: 'a zoned drive',
  report: 'a zoned image',
  inferred: 'a zoned image without its report: capacities and pointers are estimates',
  emulated: 'an ordinary device, with emulated zones',
};

/** Short, so that the table fits 80 columns. */
function brief(bytes: number): string {
  return bytes === 0
    ? '0'
    : formatSize(bytes)
        .replace(/(\.\d)\d /, '$1 ')
        .replace(/(\.0)? (\w)(iB)?$/, '$2');
}

function amountsBar({ used, reclaimable, free }: Amounts): string {
  return used + reclaimable + free === 0 ? '' : bar([used, reclaimable], used + reclaimable + free, BAR_WIDTH);
}

const AMOUNT_COLUMNS: Column<Amounts>[] = [
  { title: 'Used', align: 'right', cell: ({ used }) => brief(used) },
  { title: 'Unusable', align: 'right', cell: ({ unusable }) => brief(unusable) },
  { title: 'Free', align: 'right', cell: ({ free }) => brief(free) },
];

const ZONE_COLUMNS: Column<ZoneRun>[] = [
  { title: 'Zone', cell: ({ index, count }) => (count === 1 ? index : `${index}-${index + count - 1}`) },
  { title: 'Type', optional: true, cell: ({ zone }) => (zone.isSequential ? 'seq' : 'conv') },
  { title: 'State', cell: ({ zone }) => (zone.isSequential ? zone.condition.replace(/^\w+ly-/, '') : '-') },
  { title: 'Pointer', align: 'right', cell: ({ pointer }) => (pointer === undefined ? '-' : brief(pointer)) },
  { title: 'Capacity', align: 'right', optional: true, cell: ({ zone }) => brief(zone.capacity) },
  { title: 'Role', cell: ({ role }) => role },
  { title: 'Group', align: 'right', optional: true, cell: ({ group }) => group ?? '-' },
  ...AMOUNT_COLUMNS,
  { title: '', cell: amountsBar },
];

function areEquallyFull(left: ZoneRun, right: ZoneRun): boolean {
  return left.pointer === right.pointer && left.used === right.used && left.free === right.free;
}

function rowsOf(device: DeviceSurvey, isUnfolded: boolean): ZoneRun[] {
  if (isUnfolded) return foldZones(device, () => false);
  const exact = foldZones(device, areEquallyFull, MAX_ROWS);
  return exact.length <= MAX_ROWS ? exact : foldZones(device, () => true);
}

function logText({ firstZone, states, newest, fault }: LogSurvey): string {
  const place = newest === undefined ? 'no superblock' : `newest at ${newest}`;
  if (states[0] === 'conventional') return `zone ${firstZone} conventional, ${place}`;
  return `zone ${firstZone} ${states[0]}, zone ${firstZone + 1} ${states[1]}, ${place}${fault ? `; impossible: ${fault}` : ''}`;
}

function printDevice(device: DeviceSurvey, isUnfolded: boolean): void {
  const { devid, name, origin, zoneSize, count, activeCount, maxActive, logs } = device;
  const rows = rowsOf(device, isUnfolded);
  const unallocated = (field: 'count' | 'free'): number =>
    rows.reduce((sum, row) => sum + (row.role === 'unallocated' ? row[field] : 0), 0);
  printFields([
    [`Device ${devid}`, `${name}, ${ORIGIN_TEXT[origin]}`],
    ['Zones', `${count} of ${formatSize(zoneSize)}`],
    ['Unallocated', `${plural(unallocated('count'), 'zone')}, ${formatSize(unallocated('free'))}`],
    ['Active', maxActive > 0 ? `${activeCount} of at most ${maxActive}` : `${activeCount}, no limit`],
    ...logs.map((log, copy) => [`Superblock log ${copy}`, logText(log)] as const),
  ]);
  print();
  printTable(ZONE_COLUMNS, rows);
  print();
}

export function printZoneSurvey({ devices, totals }: ZoneSurvey, isUnfolded: boolean): void {
  for (const device of devices) printDevice(device, isUnfolded);
  const rows = Object.entries(totals).map(([kind, total]) => ({ kind, ...total }));
  printTable(
    [
      { title: 'Total', cell: ({ kind }) => kind },
      { title: 'Groups', align: 'right', cell: ({ groups }) => groups },
      ...AMOUNT_COLUMNS,
      { title: 'Reclaimable', align: 'right', cell: ({ reclaimable }) => brief(reclaimable) },
      { title: '', cell: amountsBar },
    ],
    rows,
  );
  print();
  print('# used   + reclaimable by `btrkit zones reclaim`   . free');
  if (rows.some(({ reclaimable }) => reclaimable > 0))
    print(`It takes zones that are ${DEFAULT_THRESHOLD}% reclaimable or more; --threshold lowers that.`);
}

function amountsJson({ used, unusable, reclaimable, free }: Amounts): Record<keyof Amounts, string> {
  return { used: String(used), unusable: String(unusable), reclaimable: String(reclaimable), free: String(free) };
}

function runJson(run: ZoneRun): object {
  const { index, count, zone, role, pointer, group } = run;
  return {
    index,
    count,
    start: String(zone.start),
    type: zone.isSequential ? 'sequential' : 'conventional',
    condition: zone.condition,
    pointer: pointer === undefined ? null : String(pointer),
    capacity: String(zone.capacity),
    role,
    group: group === undefined ? null : String(group),
    ...amountsJson(run),
  };
}

/** Only zones without a block group are folded, so no group's figures are lost. */
function deviceJson(device: DeviceSurvey, isUnfolded: boolean): object {
  const { devid, name, origin, zoneSize, count, activeCount, maxActive, logs } = device;
  const runs = foldZones(
    device,
    (left, right) => !isUnfolded && left.group === undefined && areEquallyFull(left, right),
  );
  return {
    devid: String(devid),
    path: name,
    origin,
    zoneSize: String(zoneSize),
    zoneCount: count,
    activeZones: activeCount,
    maxActiveZones: maxActive,
    superblockLogs: logs.map(({ firstZone, states, newest, fault }) => ({
      firstZone,
      states,
      newest: newest === undefined ? null : String(newest),
      fault: fault ?? null,
    })),
    zones: runs.map(runJson),
  };
}

export function zoneSurveyJson({ devices, totals }: ZoneSurvey, isUnfolded: boolean): object {
  return {
    devices: devices.map((device) => deviceJson(device, isUnfolded)),
    totals: Object.fromEntries(
      Object.entries(totals).map(([kind, total]) => [kind, { groups: total.groups, ...amountsJson(total) }]),
    ),
  };
}
