// Says what is left of each file system that a scan of disks finds.
import type { ByteString } from '../../base/byte-string.js';
import { BtrkitError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import type { ImageSource } from '../../device/open-devices.js';
import { InodeItem, kindOfMode } from '../../format/inode-items.js';
import { ItemType } from '../../format/key.js';
import { DraftBlock, type TreeBlock } from '../../format/tree-block.js';
import { countsOfStandings, isDeleted, type Standing, standingByNotes } from '../../fs/read/standing.js';
import { Subvolume, TOP_FOLDER } from '../../fs/read/subvolume.js';
import { listSubvolumes, type SubvolumeInfo } from '../../fs/subvolume/list.js';
import { sourceOf } from '../../recovery/locate.js';
import { notesOf } from '../../recovery/notes.js';
import { missingStripeDevices } from '../../recovery/report.js';
import { fileSystemsIn, type FoundFileSystem } from '../../recovery/scan/file-systems.js';
import { type DiskScanOptions, scanDisks, type ScanRecord } from '../../recovery/scan/scan-disks.js';
import { currentRecordsIn, scanToFile } from '../../recovery/scan/scan-file.js';
import { openWholeDisks } from '../../recovery/scan/scan-job.js';
import { openForReading } from '../../session/open.js';
import type { Forest } from '../../tree/forest.js';
import { type BlockPlace, readBlockAt, TreeWalk } from '../../tree/tree-walk.js';

export interface SubvolumeSurvey {
  readonly id: number;
  readonly path: ByteString | undefined;
  readonly isDeleted: boolean;
  /** Of all but folders, by what the trees say. No data is read. */
  readonly files: Record<Standing, number>;
  /** Whether any of its items may be gone without a trace. */
  readonly hasLostBlocks: boolean;
}

export interface FileSystemSurvey extends FoundFileSystem {
  readonly subvolumes: readonly SubvolumeSurvey[];
  /** How many devices its chunks name besides those that were found. */
  readonly missingDevices: number;
  /** Why its trees cannot be put together, if they cannot. */
  readonly fault?: string;
}

function isFile(inodeItem: Buffer): boolean {
  return InodeItem.get.links(inodeItem, 0) > 0 && kindOfMode(InodeItem.get.mode(inodeItem, 0)) !== 'dir';
}

function surveySubvolume(forest: Forest, { id, path }: SubvolumeInfo, counted: Map<string, number>): SubvolumeSurvey {
  const notes = notesOf(forest);
  const files = countsOfStandings();
  const count = (leaf: TreeBlock): number => {
    let found = 0;
    for (let slot = 0; slot < leaf.count; slot++)
      if (leaf.type(slot) === ItemType.INODE_ITEM && isFile(leaf.data(slot))) found++;
    return found;
  };
  const subvolume = new Subvolume(forest, id);
  // Snapshots share most blocks, which are counted once.
  files.verified = new TreeWalk(forest.blocks, {
    read: (place) => (counted.has(idOf(place)) ? undefined : readBlockAt(forest.blocks, place)),
  }).fold<number>({ tree: id, pointer: subvolume.tree.root, block: subvolume.tree.root }, (visit, below) => {
    const { block } = visit;
    if (!block) return counted.get(idOf(visit)) ?? 0;
    const total = block.level === 0 ? count(block) : below().reduce((sum, each) => sum + each, 0);
    if (!(block instanceof DraftBlock)) counted.set(idOf(visit), total);
    return total;
  });
  if (notes?.hasAnyOn(id)) {
    for (const { key, data } of subvolume.tree.forOnePass().items()) {
      if (key.type !== ItemType.INODE_ITEM || !isFile(data)) continue;
      files.verified--;
      files[standingByNotes(notes.on(id, Number(key.objectid)))]++;
    }
  }
  return {
    id,
    path,
    isDeleted: isDeleted({ subvolume, inode: TOP_FOLDER }),
    files,
    hasLostBlocks: notes?.treesWithLoss.has(id) ?? false,
  };
}

function idOf({ pointer }: BlockPlace): string {
  return `${pointer.address}:${pointer.generation}`;
}

function surveyFileSystem(source: ImageSource, found: FoundFileSystem, observer: Observer): FileSystemSurvey {
  const quiet: Observer = { warn() {}, progress: (...report) => observer.progress(...report) };
  const disks = [...new Set(found.devices.map(({ disk }) => disk))];
  const located = sourceOf(source, found);
  const own = {
    ...located,
    paths: disks.map((disk) => source.paths[disk]),
    starts: disks.map((disk) => located.starts?.[disk] ?? []),
  };
  try {
    const { forest } = openForReading({ ...own, recovery: { ...own.recovery, scan: true } }, quiet, {
      deleted: 'subvolumes',
    });
    try {
      const counted = new Map<string, number>();
      return {
        ...found,
        missingDevices: missingStripeDevices(forest.volume).length,
        subvolumes: listSubvolumes(forest, () => {}).map((info) => surveySubvolume(forest, info, counted)),
      };
    } finally {
      forest.volume.close();
    }
  } catch (error) {
    if (!(error instanceof BtrkitError)) throw error;
    return { ...found, missingDevices: 0, subvolumes: [], fault: error.message };
  }
}

/** The largest first. With `saveTo`, it keeps the scan in that file, and goes on from what the file has. */
export function surveyDisks(
  source: ImageSource,
  observer: Observer,
  { threads, saveTo }: { threads?: number; saveTo?: string } = {},
): FileSystemSurvey[] {
  const disks = openWholeDisks(source, observer);
  try {
    const { scanFile, fsid } = source.recovery ?? {};
    const scan = (options: DiskScanOptions): ScanRecord[] =>
      scanDisks(source, disks, observer, { ...options, threads });
    const done = scanFile === undefined ? [] : currentRecordsIn(scanFile, disks);
    const found = fileSystemsIn(saveTo === undefined ? scan({ done }) : scanToFile(saveTo, disks, scan), disks);
    return found
      .filter((each) => fsid === undefined || fsid === each.uuid || fsid === each.fsid)
      .map((each) => surveyFileSystem(source, each, observer));
  } finally {
    for (const disk of disks) disk.close();
  }
}
