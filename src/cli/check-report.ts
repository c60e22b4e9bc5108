// What check and scrub print.
import { display } from '../core/base/byte-string.js';
import type { U64 } from '../core/base/numbers.js';
import { formatSize, plural } from '../core/base/sizes.js';
import type { CheckReport } from '../core/check/check.js';
import type { AffectedFile, Finding } from '../core/check/findings.js';
import { type ProblemCode, PROBLEMS, type Severity } from '../core/check/problems.js';
import type { QuotaGroupReport } from '../core/check/quotas.js';
import { formatKey, treeName } from '../core/format/key.js';
import { formatQuotaGroup } from '../core/space/quota-groups.js';
import { print } from './output.js';
import { rangeJson } from './range-json.js';
import { type Colour, paint, printTable } from './table.js';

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

/** Grouped by problem. Without `showsAll`, only the first few of each. */
export function printFindings({ findings, counts }: Pick<CheckReport, 'findings' | 'counts'>, showsAll: boolean): void {
  for (const code of new Set(findings.map((finding) => finding.code))) {
    const { severity, title, explanation, repair } = PROBLEMS[code];
    const count = counts.get(code) ?? 0;
    const label = `[${code}${count > 1 ? `, ${count} times` : ''}]`;
    const gap = `${severity}: ${title} ${label}`.length > WIDTH ? '\n  ' : ' ';
    print(`${paint(COLOURS[severity], `${severity}:`)} ${paint('bold', title)}${gap}${label}`);
    printWrapped('  ', explanation);
    const shown = findings.filter((finding) => finding.code === code).slice(0, showsAll ? Infinity : FINDINGS_SHOWN);
    for (const finding of shown) printFinding(finding, showsAll);
    if (count > shown.length) print(`  - and ${count - shown.length} more${showsAll ? '' : '; --verbose lists them'}`);
    printWrapped('  ', `Repair: ${repair}`);
    print();
  }
}

function countOf({ counts }: CheckReport, severity: Severity): number {
  return [...counts].reduce((sum, [code, count]) => sum + (PROBLEMS[code].severity === severity ? count : 0), 0);
}

/** What to run next, and why. */
export interface NextStep {
  readonly reason: string;
  readonly command: string;
}

export function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** `image` are the arguments that name the file system. */
export function nextStep(report: CheckReport, verb: 'check' | 'scrub', image: readonly string[]): NextStep | undefined {
  const step = (reason: string, ...words: string[]): NextStep => ({
    reason,
    command: ['btrkit', ...words, ...image.map(quoted)].join(' '),
  });
  const codes = [...report.counts.keys()].filter((code) => PROBLEMS[code].severity !== 'warning');
  const hasOnly = (...some: ProblemCode[]): boolean => codes.every((code) => some.includes(code));
  if (codes.includes('device-missing')) {
    const { reason, command } = step('Name the missing device', verb);
    return { reason, command: `${command} --device PATH` };
  }
  if (codes.length === 0)
    return report.hasLog ? step('Linux applies the fsync log at mount, or run', 'replay') : undefined;
  if (hasOnly('data-lost'))
    return {
      reason: 'Restore these files from a backup, or save what is left of them',
      command: `${step('', 'restore').command} FOLDER`,
    };
  if (verb === 'scrub' && hasOnly('superblock-copy', 'block-copy', 'data-copy', 'parity', 'device-stale', 'data-lost'))
    return step('Heal the bad copies from the good ones', 'scrub', '--repair');
  return step('See what a repair would do; it can be undone', 'check', '--repair', '--dry-run');
}

export function printVerdict(report: CheckReport, next: NextStep | undefined): void {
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
  print(`Verdict: ${word[verdict]}${parts.length > 0 ? ` (${parts.join(', ')})` : ''}.`);
  if (next) print(`${next.reason}:\n  ${next.command}`);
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

function findingJson(finding: Finding): object {
  const { code, message, key, files = [], moreFiles, consequences = [], field, copy } = finding;
  const { severity, repair } = PROBLEMS[code];
  return {
    code,
    severity,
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
    repair,
  };
}

export function reportJson(report: CheckReport, next: NextStep | undefined): object {
  const usageJson = ({ referenced, exclusive }: QuotaGroupReport['stored']): object => ({
    referenced: text(referenced),
    exclusive: text(exclusive),
  });
  return {
    verdict: report.verdict,
    findings: report.findings.map(findingJson),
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
    next: next?.command ?? null,
  };
}
