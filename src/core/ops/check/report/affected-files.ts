// Gives findings the paths of the files that they concern.
import { type ByteString, joinPath } from '../../../base/byte-string.js';
import { DamageError, orDamage } from '../../../base/errors.js';
import type { Range } from '../../../base/ranges.js';
import { FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import { isSubvolumeId, ObjectId } from '../../../format/key.js';
import { pathOf, pathsOf } from '../../../fs/read/paths.js';
import type { Derivation, DerivedExtent } from '../../../refs/derivation.js';
import { DATA_LEVEL, dataAddress } from '../../../refs/pointers.js';
import type { Forest } from '../../../tree/forest.js';
import type { Finding } from './findings.js';
import type { ProblemCode } from './problems.js';

const FILES_PER_FINDING = 1000;
const LINKS_PER_FILE = 10;

/** Those whose `range` is one of logical addresses that may hold data. */
const DATA_CODES: readonly ProblemCode[] = [
  'on-missing-device',
  'stripe-extent-missing',
  'stripe-extent-wrong',
  'data-lost',
  'data-copy',
  'data-copies-differ',
  'extent-overlap',
  'extent-missing',
  'extent-references',
  'checksum-overlap',
  'checksum-stray',
];

export function addFile(
  finding: Finding,
  subvolume: number,
  inode: number,
  find: () => ByteString,
  range?: Range,
): void {
  const files = (finding.files ??= []);
  if (files.length >= FILES_PER_FINDING) return void (finding.moreFiles = (finding.moreFiles ?? 0) + 1);
  const path = find();
  const at = files.findIndex((file) => file.path === path && (!range || file.range?.end === range.start));
  if (at < 0) files.push({ subvolume, inode, path, range });
  else if (range) files[at] = { ...files[at], range: { start: files[at].range?.start ?? 0, end: range.end } };
}

function addInode(forest: Forest, finding: Finding, subvolume: number, inode: number, range?: Range): void {
  if (finding.files?.length === FILES_PER_FINDING) return void (finding.moreFiles = (finding.moreFiles ?? 0) + 1);
  for (const path of pathsOf(forest, subvolume, inode, LINKS_PER_FILE))
    addFile(finding, subvolume, inode, () => path, range);
}

export function addAffectedFiles(forest: Forest, derivation: Derivation, findings: readonly Finding[]): void {
  for (const finding of findings) {
    const { name, lost, code, range } = finding;
    const inode = finding.inode ?? lost?.pointer.firstKey?.objectid;
    if (typeof inode !== 'number' || inode < ObjectId.FIRST_FREE) continue;
    for (const tree of (finding.sharedBy ?? [finding.tree ?? 0]).filter(isSubvolumeId)) {
      if (name) addFile(finding, tree, inode, () => joinPath(pathOf(forest, tree, name.folder), name.name));
      else addInode(forest, finding, tree, inode, code.startsWith('file-') ? range : undefined);
    }
  }
  const waiting = findings
    .flatMap((finding) => (finding.range && DATA_CODES.includes(finding.code) ? [{ finding, ...finding.range }] : []))
    .sort((left, right) => right.start - left.start);
  if (waiting.length === 0) return;
  let open: typeof waiting = [];
  for (const extent of derivation.extents()) {
    if (extent.level !== DATA_LEVEL) continue;
    while (waiting.length > 0 && waiting[waiting.length - 1].start < extent.address + extent.length)
      open.push(...waiting.splice(-1));
    open = open.filter(({ end }) => end > extent.address);
    for (const hurt of open) addFilesOfExtent(forest, derivation, extent, hurt.finding, hurt);
  }
}

function addFilesOfExtent(
  forest: Forest,
  { map, sets }: Derivation,
  extent: DerivedExtent,
  finding: Finding,
  hurt: Range,
): void {
  for (const block of new Set(extent.blocks)) {
    const pointer = { address: map.graph.address(block), generation: map.graph.generation(block) };
    const leaf = orDamage(() => forest.blocks.read(map.graph.owner(block), pointer));
    if (leaf instanceof DamageError) continue;
    for (let slot = 0; slot < leaf.count; slot++) {
      if (dataAddress(leaf, slot) !== extent.address) continue;
      const { type, compression, offset, length } = FileExtentItem.decode(leaf.data(slot));
      const [inode, position] = [Number(leaf.objectid(slot)), Number(leaf.offset(slot))];
      // Damage anywhere in compressed data spoils all of it.
      const from = compression ? 0 : Math.max(hurt.start - extent.address - offset, 0);
      const to = compression ? length : Math.min(hurt.end - extent.address - offset, length);
      if (from >= to || (type === FileExtentType.PREALLOC && finding.code.startsWith('data-'))) continue;
      for (const tree of [...sets.of(block).ids].filter(isSubvolumeId))
        addInode(forest, finding, tree, inode, { start: position + from, end: position + to });
    }
  }
}
