// One fault in a tree that others depend on shows in many places. A report names the fault, and counts the rest with it.
import { ItemType, TreeId } from '../../../format/key.js';
import { addFile } from './affected-files.js';
import type { Finding } from './findings.js';
import type { ProblemCode } from './problems.js';

/** So few effects are listed one by one: each may be a fault of its own, and they hide nothing. */
const FEW = 5;

interface Listed {
  readonly findings: readonly Finding[];
  readonly counts: ReadonlyMap<ProblemCode, number>;
}

type Test = (finding: Finding) => boolean;

const hasCode =
  (...codes: ProblemCode[]): Test =>
  ({ code }) =>
    codes.includes(code);
const isBadItem = hasCode('item-misplaced', 'item-invalid');
const isAboutExtents = hasCode('extent-missing', 'extent-unused', 'extent-references', 'block-group', 'quota-count');
const isAboutChunks = hasCode(
  'extent-misplaced',
  'device-extent',
  'device-usage',
  'block-group',
  'free-space',
  'free-space-leftover',
);

/** The first finding that passes `isCause` explains all others that pass `isEffect`. */
const CAUSES: readonly { isCause: Test; isEffect: (finding: Finding, cause: Finding) => boolean }[] = [
  {
    // A chunk is gone or wrong.
    isCause: (finding) =>
      (finding.tree === TreeId.CHUNK && isBadItem(finding)) ||
      finding.code === 'device-extent' ||
      (finding.code === 'block-group' && finding.field === 'flags'),
    isEffect: (finding) => isAboutChunks(finding) || finding.field === 'diskAddress' || finding.field === 'bytesUsed',
  },
  {
    // A block that is not what its tree expects brings foreign items, and hides the right ones.
    isCause: hasCode('block-header'),
    isEffect: (finding, { block, tree }) =>
      isAboutExtents(finding) ||
      (finding.code === 'item-misplaced' && finding.block === block) ||
      (finding.code === 'checksum-missing' && tree === TreeId.CSUM),
  },
  {
    // A root item is gone.
    isCause: (finding) =>
      (finding.tree === TreeId.ROOT && isBadItem(finding)) || hasCode('tree-missing', 'subvolume-link')(finding),
    isEffect: (finding) => isAboutExtents(finding) || hasCode('subvolume-link', 'uuid-entry')(finding),
  },
  {
    // The pointers in a block are counted in the name of its owner.
    isCause: ({ code, key }) => code === 'extent-references' && key?.type === ItemType.METADATA_ITEM,
    isEffect: ({ code, field }) => code === 'extent-references' && field === 'references',
  },
  {
    // One checksum item serves many files.
    isCause: (finding) =>
      (finding.tree === TreeId.CSUM && isBadItem(finding)) ||
      hasCode('checksum-overlap', 'checksum-missing')(finding) ||
      (finding.code === 'checksum-stray' && finding.tree === TreeId.CSUM),
    isEffect: ({ code, field }) => code === 'checksum-missing' && field === undefined,
  },
];

/** The effects' files are listed with their cause. A code of which more were counted than kept stays as it is. */
export function groupByCause<Report extends Listed>(report: Report): Report {
  const counts = new Map(report.counts);
  const kept = new Map<ProblemCode, number>();
  for (const { code } of report.findings) kept.set(code, (kept.get(code) ?? 0) + 1);
  let { findings } = report;
  for (const { isCause, isEffect } of CAUSES) {
    const found = findings.find(isCause);
    const isFolded = (finding: Finding): boolean =>
      found !== undefined &&
      finding !== found &&
      isEffect(finding, found) &&
      kept.get(finding.code) === report.counts.get(finding.code);
    const effects = findings.filter(isFolded);
    if (!found || effects.length <= FEW) continue;
    const cause = { ...found, files: [...(found.files ?? [])] };
    const tally = new Map<ProblemCode, number>();
    for (const { code, files = [] } of effects) {
      tally.set(code, (tally.get(code) ?? 0) + 1);
      for (const { subvolume, inode, path } of files) addFile(cause, subvolume, inode, () => path);
    }
    for (const [code, count] of tally) counts.set(code, (counts.get(code) ?? 0) - count);
    const listed = Array.from(tally, ([code, count]) => `${code} (${count})`).join(', ');
    cause.consequences = [...(found.consequences ?? []), `findings that probably follow from it: ${listed}`];
    findings = findings.filter((finding) => !isFolded(finding)).map((finding) => (finding === found ? cause : finding));
  }
  return { ...report, findings, counts: new Map([...counts].filter(([, count]) => count > 0)) };
}
