// Splits the staged files into subvolumes, and numbers their inodes. Only names decide the order.
import { type ByteString, display } from '../../../base/byte-string.js';
import { unixError } from '../../../base/errors.js';
import { FIRST_DIR_INDEX, type InodeRef, MAX_LINKS } from '../../../format/inode-items.js';
import { ObjectId, TreeId } from '../../../format/key.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { type StagedFiles, TOP } from '../staged-files.js';
import type { FileId } from '../staged-folder.js';

export interface NumberedFolder {
  readonly inode: number;
  readonly names: readonly ByteString[];
  /** For each name: an inode number, or a negated subvolume id. */
  readonly targets: readonly number[];
}

/** Inodes are numbered level by level, so the entries of each folder in turn meet each inode's first name in order. */
export interface NumberedSubvolume {
  readonly id: number;
  readonly top: FileId;
  /** Where it has its name. */
  readonly place?: { readonly subvolume: number; readonly ref: InodeRef };
  /** By inode number, from that of the top folder on. */
  readonly files: FileId[];
  /** In the order of their inodes. */
  readonly folders: NumberedFolder[];
  /** By inode number, all names but the first. */
  readonly moreNames: Map<number, InodeRef[]>;
}

function emptySubvolume(id: number, top: FileId, place?: NumberedSubvolume['place']): NumberedSubvolume {
  return { id, top, place, files: [top], folders: [], moreNames: new Map() };
}

/** A file with names in several subvolumes gets an inode in each. The staged folders are used up. */
export function numberInodes(staged: StagedFiles, subvolumeTops: ReadonlySet<FileId>): NumberedSubvolume[] {
  const subvolumes = [emptySubvolume(TreeId.FS, TOP)];
  for (const { id, files, folders, moreNames } of subvolumes) {
    const linkedInodes = new Map<FileId, number>();

    const targetOf = (file: FileId, ref: InodeRef): number => {
      if (subvolumeTops.has(file)) {
        const nested = emptySubvolume(ObjectId.FIRST_FREE + subvolumes.length - 1, file, { subvolume: id, ref });
        subvolumes.push(nested);
        return -nested.id;
      }
      const known = linkedInodes.get(file);
      if (known === undefined) {
        if (staged.linked.has(file)) linkedInodes.set(file, TOP_FOLDER + files.length);
        return TOP_FOLDER + files.push(file) - 1;
      }
      const refs = moreNames.get(known) ?? [];
      if (refs.push(ref) >= MAX_LINKS) throw unixError('EMLINK', display(ref.name));
      moreNames.set(known, refs);
      return known;
    };

    for (let at = 0; at < files.length; at++) {
      const folder = staged.folders.get(files[at]);
      if (!folder) continue;
      staged.folders.delete(files[at]);
      const parent = TOP_FOLDER + at;
      folder.sort();
      // In place, since a million files would take tens of megabytes more.
      const { names, files: targets } = folder;
      names.forEach((name, position) => {
        targets[position] = targetOf(targets[position], { parent, index: FIRST_DIR_INDEX + position, name });
      });
      folders.push({ inode: parent, names, targets });
    }
  }
  return subvolumes;
}
