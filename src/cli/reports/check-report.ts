// What check and scrub print.
import { display } from '../../core/base/byte-string.js';
import type { U64 } from '../../core/base/numbers.js';
import { worded } from '../../core/base/remedy.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import { formatKey, treeName } from '../../core/format/key.js';
import type { CheckReport } from '../../core/ops/check/check.js';
import type { AffectedFile, Finding } from '../../core/ops/check/report/findings.js';
import type { Obstacle } from '../../core/ops/check/report/obstacle.js';
import { isFixedBy, type ProblemCode, PROBLEMS, type Severity } from '../../core/ops/check/report/problems.js';
import type { QuotaGroupReport } from '../../core/ops/check/space/quotas.js';
import { formatQuotaGroup } from '../../core/refs/quota-groups.js';
import { commandFor, rescueCommands } from '../advice.js';
import { print } from '../terminal/output.js';
import { type Colour, paint, printTable } from '../terminal/table.js';
import { rangeJson } from './range-json.js';

const WIDTH = 80;
const FINDINGS_SHOWN = 5;
const FILES_SHOWN = 10;
const COLOURS: Record<Severity, Colour> = { damage: 'red', unverified: 'yellow', warning: 'cyan' };

/** Lines after the first are indented as far as its `lead` reaches. */
function printWrapped(lead: string, text: string): void {
  const [first, ...rest] = text.split(' ');
  let line = lead + first;
  for (const word of rest) {
    if (line.length + word.length < WIDTH) line += ` ${word}`;
    else {
      print(line);
      line = ' '.repeat(lead.length) + word;
    }
  }
  print(line);
}

function placeOf({ code, tree, sharedBy, block, key, inode, name, devid, range }: Finding): string {
  const others = sharedBy ? ` (shared with ${plural(sharedBy.length - 1, 'other tree')})` : '';
  const isAboutData = code.startsWith('data-') || code === 'parity' || code === 'on-missing-device';
  return [
    tree !== undefined && treeName(tree) + others,
    block !== undefined && `block ${block}`,
    key ? `key ${formatKey(key)}` : inode !== undefined && `${name?.isSubvolume ? 'subvolume' : 'inode'} ${inode}`,
    range && isAboutData && `${formatSize(range.end - range.start)} at address ${range.start}`,
    devid !== undefined && code.startsWith('device-') && `device ${devid}`,
  ]
    .filter(Boolean)
    .join(', ');
}

function describeFile({ path, range }: AffectedFile): string {
  return range ? `${display(path)}, bytes ${range.start} to ${range.end - 1}` : display(path);
}

function printFinding(finding: Finding, showsAll: boolean): void {
  const { files = [], moreFiles = 0, consequences = [] } = finding;
  const place = placeOf(finding);
  printWrapped('  - ', place === '' ? finding.message : `${place}:`);
  if (place !== '') printWrapped('    ', finding.message);
  for (const consequence of consequences) printWrapped('    ', consequence);
  const shown = showsAll ? files : files.slice(0, FILES_SHOWN);
  for (const file of shown) print(`      ${describeFile(file)}`);
  const hidden = files.length - shown.length + moreFiles;
  if (hidden > 0) print(`      and ${plural(hidden, 'more file')}`);
}

function isBlocked(code: ProblemCode, obstacle: Obstacle | undefined): obstacle is Obstacle {
  return (
    obstacle !== undefined &&
    !obstacle.isOutdated &&
    !isFixedBy(code, 'none') &&
    !(obstacle.allowsHealing && isFixedBy(code, 'copies', 'superblocks'))
  );
}

function repairOf(code: ProblemCode, obstacle: Obstacle | undefined): string {
  return isBlocked(code, obstacle) ? `Not possible now, because ${obstacle.reason}.` : worded(PROBLEMS[code].repair);
}

/** Grouped by problem. Without `showsAll`, only the first few of each. */
export function printFindings(
  { findings, counts, obstacle }: CheckReport,
  showsAll: boolean,
  offersRepair = true,
): void {
  for (const code of new Set(findings.map((finding) => finding.code))) {
    const { severity, title, explanation } = PROBLEMS[code];
    const count = counts.get(code) ?? 0;
    const label = `[${code}${count > 1 ? `, ${count} times` : ''}]`;
    const gap = `${severity}: ${title} ${label}`.length > WIDTH ? '\n  ' : ' ';
    print(`${paint(COLOURS[severity], `${severity}:`)} ${paint('bold', title)}${gap}${label}`);
    printWrapped('  ', explanation);
    const shown = findings.filter((finding) => finding.code === code).slice(0, showsAll ? Infinity : FINDINGS_SHOWN);
    for (const finding of shown) printFinding(finding, showsAll);
    if (count > shown.length) print(`  - and ${count - shown.length} more${showsAll ? '' : '; --verbose lists them'}`);
    if (offersRepair) printWrapped('  ', `Repair: ${repairOf(code, obstacle)}`);
    print();
  }
}

function countOf({ counts }: CheckReport, severity: Severity): number {
  return [...counts].reduce((sum, [code, count]) => sum + (PROBLEMS[code].severity === severity ? count : 0), 0);
}

/** What to run next, and why. */
export interface NextStep {
  readonly reason: string;
  readonly commands: readonly string[];
}

/** For when no repair can be written. */
export function rescueStep(source: ImageSource, obstacle: Obstacle): NextStep {
  const { halves, isOutdated, hint } = obstacle;
  const commands = rescueCommands(source, obstacle);
  if (halves) return { reason: 'Save the files of each half', commands };
  if (!isOutdated) return { reason: `${hint ? `${hint}\nOr save` : 'Save'} all that can be read`, commands };
  const repair = commandFor('check --repair', source);
  return {
    reason: 'Save the files of the newer commit, and then make it the current one',
    commands: [...commands, repair],
  };
}

export function nextStep(report: CheckReport, verb: 'check' | 'scrub', source: ImageSource): NextStep | undefined {
  const step = (reason: string, command: string, operand?: string): NextStep => ({
    reason,
    commands: [commandFor(command, source, operand)],
  });
  const { obstacle } = report;
  const codes = [...report.counts.keys()].filter((code) => PROBLEMS[code].severity !== 'warning');
  if (obstacle?.halves ?? obstacle?.isOutdated) return rescueStep(source, obstacle);
  if (codes.includes('device-missing')) return step('Name the missing device', verb, '--device PATH');
  if (codes.length === 0)
    return report.hasLog ? step('Linux applies the fsync log at mount, or run', 'replay') : undefined;
  if (codes.join() === 'data-lost')
    return step('Restore these files from a backup, or save what is left of them', 'restore', 'FOLDER');
  if (obstacle && codes.some((code) => isBlocked(code, obstacle))) return rescueStep(source, obstacle);
  if (verb === 'scrub' && codes.every((code) => isFixedBy(code, 'copies', 'superblocks', 'none')))
    return step('Heal the bad copies from the good ones', 'scrub --repair');
  return step('See what a repair would do; it can be undone', 'check --repair --dry-run');
}

export function printStep({ reason, commands }: NextStep): void {
  print([`${reason}:`, ...commands].join('\n  '));
}

/** `cost` is what a repair has lost. */
export function printVerdict(report: CheckReport, cost?: string): void {
  const { verdict, treeBlocks, subvolumes, dataBytes } = report;
  const data = dataBytes === undefined ? '; file data was not read' : ` and ${formatSize(dataBytes)} of file data`;
  print(`Checked ${plural(treeBlocks, 'tree block')}, ${plural(subvolumes, 'subvolume')}${data}.`);
  const [damage, unverified, warnings] = (['damage', 'unverified', 'warning'] as const).map((kind) =>
    countOf(report, kind),
  );
  const parts = [
    damage > 0 && plural(damage, 'problem'),
    unverified > 0 && `${plural(unverified, 'part')} not verified`,
    warnings > 0 && plural(warnings, 'warning'),
  ].filter(Boolean);
  const word = {
    clean: paint('green', 'clean'),
    damaged: paint('red', 'damaged'),
    unverified: paint('yellow', 'not verified'),
  };
  print(`Verdict: ${word[verdict]}${parts.length > 0 ? ` (${parts.join(', ')})` : ''}${cost ? `, ${cost}` : ''}.`);
}

export function printQuotaGroups(groups: readonly QuotaGroupReport[]): void {
  if (groups.length === 0) return print('There are no quota groups to count.\n');
  const column = (title: string, cell: (group: QuotaGroupReport) => number) =>
    ({ title, align: 'right', cell: (group: QuotaGroupReport) => String(cell(group)) }) as const;
  printTable(
    [
      { title: 'GROUP', cell: ({ id }: QuotaGroupReport) => formatQuotaGroup(id) },
      column('REFERENCED', ({ counted }) => counted.referenced),
      column('ON DISK', ({ stored }) => stored.referenced),
      column('EXCLUSIVE', ({ counted }) => counted.exclusive),
      column('ON DISK', ({ stored }) => stored.exclusive),
    ],
    groups,
  );
  print();
}

const text = (value: U64 | undefined): string | undefined => value?.toString();

function findingJson(finding: Finding, obstacle: Obstacle | undefined): object {
  const { code, message, key, files = [], moreFiles, consequences = [], field, copy } = finding;
  return {
    code,
    severity: PROBLEMS[code].severity,
    message,
    tree: text(finding.tree),
    sharedBy: finding.sharedBy?.map(text),
    block: text(finding.block),
    key: key && { objectid: text(key.objectid), type: key.type, offset: text(key.offset) },
    inode: text(finding.inode),
    field,
    expected: text(finding.expected),
    found: text(finding.found),
    range: finding.range && rangeJson(finding.range),
    device: text(finding.devid),
    copy,
    files: files.map(({ subvolume, inode, path, range }) => ({
      subvolume: text(subvolume),
      inode: text(inode),
      path: display(path),
      range: range && rangeJson(range),
    })),
    moreFiles,
    consequences,
    repair: repairOf(code, obstacle),
  };
}

export function reportJson(report: CheckReport, next: NextStep | undefined): object {
  const usageJson = ({ referenced, exclusive }: QuotaGroupReport['stored']): object => ({
    referenced: text(referenced),
    exclusive: text(exclusive),
  });
  return {
    verdict: report.verdict,
    findings: report.findings.map((finding) => findingJson(finding, report.obstacle)),
    counts: Object.fromEntries(report.counts),
    treeBlocks: text(report.treeBlocks),
    subvolumes: report.subvolumes,
    dataBytes: text(report.dataBytes) ?? null,
    hasLog: report.hasLog,
    quotaGroups: report.quotaGroups.map(({ id, stored, counted }) => ({
      id: formatQuotaGroup(id),
      stored: usageJson(stored),
      counted: usageJson(counted),
    })),
    next: next?.commands[0] ?? null,
  };
}
