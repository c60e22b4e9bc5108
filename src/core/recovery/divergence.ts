// Tells the halves of a mirror that were each written alone from a device that only missed some commits.
import { isDeepStrictEqual } from 'node:util';
import { DivergedError, orDamage } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { InodeItem } from '../format/inode-items.js';
import { isSubvolumeId, ItemType, TreeId } from '../format/key.js';
import type { Superblock } from '../format/superblock.js';
import { TreeBlock } from '../format/tree-block.js';
import { Forest } from '../tree/forest.js';
import { bareVolume, mapChunks } from '../tree/map-chunks.js';
import { type BlockPlace, TreeWalk } from '../tree/tree-walk.js';
import type { Member, Volume } from '../volume/volume.js';
import { recordedRoots } from './root-candidates.js';

/** Whether both remember a commit of some generation, and not the same one. */
function backupsDisagree(left: Superblock, right: Superblock): boolean {
  const [ours, theirs] = [recordedRoots(left), recordedRoots(right)];
  return ours.some(({ generation }) => {
    const [own, others] = [ours, theirs].map((roots) => roots.filter((root) => root.generation === generation));
    return others.length > 0 && !others.some(({ address }) => own.some((root) => root.address === address));
  });
}

function soundCopyOn({ blocks, volume }: Forest, devid: number, address: Logical): TreeBlock | undefined {
  const place = volume.chunks.locate(address)?.places.find((candidate) => candidate.devid === devid);
  const bytes = Buffer.allocUnsafeSlow(volume.nodeSize);
  if (!place || orDamage(() => volume.readPlace(place, bytes)) || blocks.faultOf(bytes, { address })) return undefined;
  return new TreeBlock(bytes);
}

/**
 * Halves that start alike allocate alike, so their superblocks may agree. Then the root tree of the member's last
 * commit tells: the leader has another block of that generation in its place, or has gone on and never got it.
 */
function rootTreesDisagree(forest: Forest, leader: Member, member: Member): boolean {
  const { root, generation, device } = member.superblock;
  const seen = new Set<Logical>();
  const read = ({ pointer }: BlockPlace): TreeBlock | undefined => {
    if (pointer.generation !== generation || seen.has(pointer.address)) return undefined;
    seen.add(pointer.address);
    const own = soundCopyOn(forest, device.devid, pointer.address);
    return own?.generation === generation ? own : undefined;
  };
  const top = { tree: TreeId.ROOT, pointer: { address: root, generation } };
  for (const { block: own } of new TreeWalk(forest.blocks, { read }).breadthFirst(top)) {
    const other = own && soundCopyOn(forest, leader.superblock.device.devid, own.address);
    if (other && (other.generation < generation ? member.isStale : other.generation === generation))
      if (!other.bytes.equals(own.bytes)) return true;
  }
  return false;
}

/** The trees of the member's last commit, read from it in preference to the others. */
function forestOf({ members, observer }: Volume, member: Member): Forest {
  const turned = Array.from(members, ([devid, other]) => [devid, { ...other, isStale: other !== member }] as const);
  const forest = new Forest(bareVolume(member.superblock, new Map(turned), observer));
  mapChunks(forest);
  return forest;
}

/** Whether `later` cannot have come of `own`, which is as of a generation. A freed number may have been used again. */
function isOtherHistory(own: Buffer, later: Buffer, generation: number): boolean {
  const [then, now] = [InodeItem.decode(own), InodeItem.decode(later)];
  if (now.generation > generation) return false;
  return now.transid <= then.transid ? !own.equals(later) : !isDeepStrictEqual(now.otime, then.otime);
}

/** Later commits write over the blocks that would tell. But the leader must know what the member's last did to inodes. */
function inodesDisagree(forest: Forest, member: Member): boolean {
  const { generation } = member.superblock;
  const own = forestOf(forest.volume, member);
  for (const { key: root, item } of own.roots()) {
    const later = isSubvolumeId(root.objectid) && item.generation === generation && forest.findRoot(root.objectid);
    if (!later || later.item.uuid !== item.uuid || later.item.refs === 0) continue;
    for (const block of own.tree(root.objectid).walk((node) => node.generation === generation)) {
      for (const { key, data } of block.level === 0 && block.generation === generation ? block.items() : []) {
        const twin = key.type === ItemType.INODE_ITEM ? forest.tree(root.objectid).get(key) : undefined;
        if (twin && isOtherHistory(data, twin, generation)) return true;
      }
    }
  }
  return false;
}

function hasDiverged(forest: Forest, leader: Member, member: Member): boolean {
  if (backupsDisagree(leader.superblock, member.superblock) || rootTreesDisagree(forest, leader, member)) return true;
  return member.isStale && orDamage(() => inodesDisagree(forest.lastCommit(), member)) === true;
}

/** Notes the devices that have commits which the newest lacks, and marks them stale. Says whether there is one. */
export function markDivergedDevices(forest: Forest): boolean {
  const { members, recovery, metadump } = forest.volume;
  const own = [...members.values()].filter(({ isSeed }) => !isSeed);
  const leader = own.find(({ isStale }) => !isStale);
  if (!leader || metadump) return false;
  for (const member of own.filter((other) => other !== leader)) {
    if (!hasDiverged(forest, leader, member)) continue;
    recovery.diverged.push(member.superblock.device.devid);
    member.isStale = true;
  }
  if (recovery.diverged.length > 0) forest.volume.superblock = leader.superblock;
  return recovery.diverged.length > 0;
}

/** The names of the devices of the half that is shown, and of the other. */
export function halvesOf({ members, recovery }: Volume): string[][] {
  return [false, true].map((isOther) =>
    [...members]
      .filter(([devid, { isSeed }]) => isSeed || recovery.diverged.includes(devid) === isOther)
      .map(([, { device }]) => device.name),
  );
}

export function describeDivergence(volume: Volume): string {
  const [shown, other] = halvesOf(volume).map((names) => names.join(' and '));
  return `the mirrors grew apart: ${shown} and ${other} were each written without the other`;
}

/** Any write would copy one half over the other. */
export function requireUndiverged(volume: Volume): void {
  if (volume.recovery.diverged.length > 0)
    throw new DivergedError(`cannot write, since ${describeDivergence(volume)}`, halvesOf(volume));
}
