// The text that `blkzone report` prints, with an optional first line for the limit on active zones.
import { stripVTControlCharacters } from 'node:util';
import { BtrkitError } from '../../base/errors.js';
import { getOrMake } from '../../base/maps.js';
import { decodePieces } from '../../base/text.js';
import {
  isActive,
  isZoneSize,
  type Zone,
  ZONE_CONDITIONS,
  ZONE_SECTOR,
  type ZoneCondition,
  type ZoneReport,
} from './zones.js';

const LIMIT_LINE = /^#\s*max_active_zones\b[\s:=]*(.*)$/i;
const ZONE_LINE =
  /^start:\s*(\w+),\s*len\s+(\w+),\s*(?:cap\s+(\w+),\s*)?wptr\s+([\w/]+)\s.*?zcond:\s*(\d+)\s*\(.*?type:\s*(\d+)\s*\(\w*\)\]$/i;
const CONDITION_TEXT: Record<ZoneCondition, string> = {
  'no-pointer': ' 0(nw)',
  empty: ' 1(em)',
  'implicitly-open': ' 2(oi)',
  'explicitly-open': ' 3(oe)',
  closed: ' 4(cl)',
  'read-only': '13(ro)',
  full: '14(fu)',
  offline: '15(of)',
};
const START_LABEL = 'start:';
const CONVENTIONAL = 1;
const SEQUENTIAL_PREFERRED = 3;

/** A zone in the terms of Linux, but in bytes, and with the pointer counted from the zone's start. */
export interface RawZone {
  readonly start: number;
  readonly length: number;
  readonly capacity: number;
  readonly pointer: number;
  readonly condition: number;
  readonly type: number;
}

/** Returns what is wrong with it, if it is no zone. Where the condition leaves the pointer undefined, it is ignored. */
export function zoneFrom(raw: RawZone): Zone | string {
  const { start, length, capacity, pointer, type } = raw;
  const condition = (ZONE_CONDITIONS as Record<number, ZoneCondition | undefined>)[raw.condition];
  if (![start, length, capacity].every(Number.isSafeInteger)) return 'a number is unreadable or too large';
  if (!condition) return `there is no zone condition ${raw.condition}`;
  if (type < CONVENTIONAL || type > SEQUENTIAL_PREFERRED) return `there is no zone type ${type}`;
  if (capacity === 0 || capacity > length) return `a capacity of ${capacity} bytes in a zone of ${length}`;
  const isSequential = type !== CONVENTIONAL;
  if (!isSequential && condition !== 'no-pointer' && raw.condition < 13)
    return `a conventional zone that is ${condition}`;
  if (isSequential && condition === 'no-pointer') return 'a sequential zone without a write pointer';
  const zone = { start, length, capacity, isSequential, condition, written: 0 };
  if (!isSequential) return zone;
  if (condition !== 'empty' && !isActive(zone)) return { ...zone, written: capacity };
  if (!(pointer >= 0 && pointer <= capacity)) return 'the write pointer lies outside the capacity';
  if (condition === 'empty' && pointer > 0) return 'an empty zone whose write pointer is not at its start';
  zone.written = pointer;
  return zone;
}

function parseZone(line: string): Zone | string {
  const match = ZONE_LINE.exec(line);
  if (!match) return 'this is not a line of `blkzone report`';
  const length = Number(match[2]) * ZONE_SECTOR;
  return zoneFrom({
    start: Number(match[1]) * ZONE_SECTOR,
    length,
    capacity: match[3] === undefined ? length : Number(match[3]) * ZONE_SECTOR,
    pointer: Number(match[4]) * ZONE_SECTOR,
    condition: Number(match[5]),
    type: Number(match[6]),
  });
}

/** Most lines of a large report differ from the one before only in their start, and need not be parsed again. */
function zoneParser(): (line: string) => Zone | string {
  let last: { rest: string; zone: Zone } | undefined;
  return (line) => {
    const comma = line.indexOf(',');
    const rest = line.slice(comma);
    if (last?.rest === rest && line.startsWith(START_LABEL)) {
      const start = Number(line.slice(START_LABEL.length, comma)) * ZONE_SECTOR;
      const { length, capacity, isSequential, condition, written } = last.zone;
      if (start > 0) return { start, length, capacity, isSequential, condition, written };
    }
    const zone = parseZone(line);
    if (typeof zone !== 'string') last = { rest, zone };
    return zone;
  };
}

function misfit(zone: Zone, before: readonly Zone[], imageSize: number): string | undefined {
  const zoneSize = (before[0] ?? zone).length;
  const expected = before.length * zoneSize;
  const end = zone.start + zone.length;
  if (zone.start !== expected) return `the zone starts at byte ${zone.start}, not at ${expected}`;
  if (before.length === 0 && !isZoneSize(zoneSize))
    return `btrfs has no zones of ${zoneSize} bytes, only powers of two from 4 MiB to 8 GiB`;
  if (end > imageSize) return `the zone ends at byte ${end}, but the image at ${imageSize}`;
  if (zone.length > zoneSize || (zone.length < zoneSize && end < imageSize))
    return `the zone has ${zone.length} bytes, but the first has ${zoneSize}`;
  return undefined;
}

/** Makes no list of the lines, which would outlive many rounds of the garbage collector. */
function forEachLine(pieces: Iterable<string>, use: (trimmed: string, number: number) => void): void {
  let number = 1;
  for (const piece of pieces) {
    const text = stripVTControlCharacters(piece);
    const ending = text.includes('\n') ? '\n' : '\r';
    for (let start = 0, end; start < text.length; start = end + 1) {
      end = text.indexOf(ending, start);
      if (end < 0) end = text.length;
      use(text.slice(start, end).trim(), number++);
    }
  }
}

/** Refuses a report that does not describe an image of the given size. `name` is for messages. */
export function parseReport(text: string | Buffer, name: string, imageSize: number): ZoneReport {
  const zones: Zone[] = [];
  const parse = zoneParser();
  let maxActive = 0;
  let lastLine = 1;
  const refuse = (fault: string): never => {
    throw new BtrkitError(
      'ERR_ZONE_REPORT',
      `${name}, line ${lastLine}: ${fault}`,
      'Save `blkzone report` of the drive there again, or remove the file: btrkit can read the image without it.',
    );
  };
  forEachLine(typeof text === 'string' ? [text] : decodePieces(text), (line, number) => {
    if (line === '') return;
    lastLine = number;
    if (line.startsWith('#')) {
      const limit = LIMIT_LINE.exec(line)?.[1];
      if (limit !== undefined) maxActive = /^\d{1,10}$/.test(limit) ? Number(limit) : refuse('the limit is no number');
      return;
    }
    const zone = parse(line);
    if (typeof zone === 'string') return refuse(zone);
    const fault = misfit(zone, zones, imageSize);
    if (fault) refuse(fault);
    zones.push(zone);
  });
  const last = zones.at(-1) ?? refuse('the report lists no zones');
  const end = last.start + last.length;
  if (end < imageSize) refuse(`the last zone ends at byte ${end}, but the image at ${imageSize}`);
  return { origin: 'report', zones, maxActive };
}

function sectors(bytes: number, digits: number): string {
  return `0x${(bytes / ZONE_SECTOR).toString(16).padStart(digits, '0')}`;
}

function formatZone({ start, length, capacity, isSequential, condition, written }: Zone): string {
  const pointer = condition === 'full' ? length : written;
  const type = isSequential ? '2(SEQ_WRITE_REQUIRED)' : '1(CONVENTIONAL)';
  return (
    `  start: ${sectors(start, 9)}, len ${sectors(length, 6)}, cap ${sectors(capacity, 6)}, wptr ${sectors(pointer, 6)}` +
    ` reset:0 non-seq:0, zcond:${CONDITION_TEXT[condition]} [type: ${type}]\n`
  );
}

/** A report is saved at every commit, in which few of its zones change. */
const formatted = new WeakMap<Zone, string>();

export function formatReport({ zones, maxActive }: ZoneReport): string {
  const lines = zones.map((zone) => getOrMake(formatted, zone, () => formatZone(zone)));
  return `# max_active_zones ${maxActive}\n${lines.join('')}`;
}
