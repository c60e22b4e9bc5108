// The versions of the root tree that a file system may still have.
import { DamageError, orDamage } from '../base/errors.js';
import type { Logical, U64 } from '../base/numbers.js';
import { isFileTreeId, TreeId } from '../format/key.js';
import type { Superblock } from '../format/superblock.js';
import { BlockFlag } from '../format/tree-block.js';
import { type BlockReader, UnreadableBlockError } from '../tree/block-reader.js';
import { Forest, rootPointer } from '../tree/forest.js';
import { scanChunks } from './scan/scan-volume.js';

export interface RootCandidate {
  readonly address: Logical;
  readonly generation: number;
  readonly level: number;
  readonly source: 'superblock' | 'backup' | 'scan';
}

interface CandidateHealth {
  /** Why the root tree cannot be read whole, if it cannot. */
  readonly fault?: string;
  /** The trees whose root blocks cannot be read. What lies below the others is not looked at. */
  readonly lostTrees: readonly U64[];
  readonly subvolumes: number;
}

/** The superblock's root, and then its backups, newest first. */
export function recordedRoots({ root, generation, rootLevel, backups }: Superblock): RootCandidate[] {
  const older = backups
    .filter(
      ({ treeRoot, treeRootGeneration }) => treeRoot !== 0 && (treeRoot !== root || treeRootGeneration !== generation),
    )
    .map(({ treeRoot, treeRootGeneration, treeRootLevel }): RootCandidate => {
      return { address: treeRoot, generation: treeRootGeneration, level: treeRootLevel, source: 'backup' };
    })
    .sort((left, right) => right.generation - left.generation);
  return [{ address: root, generation, level: rootLevel, source: 'superblock' }, ...older];
}

/** The highest blocks that the tree has in each generation, newest first. A root is always among them. */
export function scannedRoots(blocks: BlockReader, treeId: U64 = TreeId.ROOT): RootCandidate[] {
  const found = new Map<string, RootCandidate>();
  let top: { generation: number; level: number } | undefined;
  for (const { address, generation, level, flags } of scanChunks(blocks.volume).ofTree(treeId)) {
    // A balance made it, so it is no root of its owner.
    if (flags & BlockFlag.RELOC) continue;
    if (generation !== top?.generation) top = { generation, level };
    if (level === top.level) found.set(`${address}:${generation}`, { address, generation, level, source: 'scan' });
  }
  return [...found.values()];
}

/** The trees as they were under another root. Only for reading. */
export function forestUnder(blocks: BlockReader, candidate: RootCandidate): Forest {
  const forest = new Forest(blocks.volume, blocks);
  forest.createTree(TreeId.ROOT, blocks.read(TreeId.ROOT, candidate));
  return forest;
}

function shortFault(error: DamageError): string {
  return error instanceof UnreadableBlockError ? `block ${error.pointer.address}: ${error.faults[0]}` : error.message;
}

function healthOf(blocks: BlockReader, candidate: RootCandidate): CandidateHealth {
  const roots = orDamage(() => [...forestUnder(blocks, candidate).roots()].filter(({ item }) => item.refs > 0));
  if (roots instanceof DamageError) return { fault: shortFault(roots), lostTrees: [], subvolumes: 0 };
  const ids = roots.map(({ key }) => key.objectid);
  // These two are at either end of every root tree.
  const isWhole = ids.includes(TreeId.FS) && ids.includes(TreeId.DATA_RELOC);
  return {
    fault:
      isWhole || (candidate.source !== 'scan' && ids.includes(TreeId.FS))
        ? undefined
        : 'it is only a part of a root tree',
    lostTrees: roots
      .filter(({ key, item }) => orDamage(() => blocks.read(key.objectid, rootPointer(item))) instanceof DamageError)
      .map(({ key }) => key.objectid),
    subvolumes: ids.filter((id) => isFileTreeId(id) && typeof id === 'number').length,
  };
}

function isUsable({ fault, lostTrees }: CandidateHealth): boolean {
  return fault === undefined && !lostTrees.includes(TreeId.FS);
}

export type ListedRoot = RootCandidate & CandidateHealth;

/** Newest first. The devices are scanned on request, or if no recorded root is usable. */
export function listRoots(blocks: BlockReader, scans: boolean): ListedRoot[] {
  const examine = (candidate: RootCandidate): ListedRoot => ({ ...candidate, ...healthOf(blocks, candidate) });
  const recorded = recordedRoots(blocks.volume.superblock).map(examine);
  if (!scans && recorded.some(isUsable)) return recorded;
  const others = scannedRoots(blocks).filter(
    (found) =>
      !recorded.some(({ address, generation }) => address === found.address && generation === found.generation),
  );
  return [...recorded, ...others.map(examine)].sort((left, right) => right.generation - left.generation);
}

/** The first whose subvolumes all have their roots; else the first that has the top-level subvolume's. */
export function bestCandidate(blocks: BlockReader, candidates: readonly RootCandidate[]): RootCandidate | undefined {
  let fallback: RootCandidate | undefined;
  for (const candidate of candidates) {
    const health = healthOf(blocks, candidate);
    if (!isUsable(health)) continue;
    if (!health.lostTrees.some(isFileTreeId)) return candidate;
    fallback ??= candidate;
  }
  return fallback;
}
