import { type ByteString, display } from '../../base/byte-string.js';
import { DamageError, orDamage } from '../../base/errors.js';
import type { U64 } from '../../base/numbers.js';
import {
  decodeDirEntries,
  decodeInodeRefs,
  type DirEntry,
  FILE_KINDS,
  type InodeItem,
  MAX_NAME_LENGTH,
} from '../../format/inode-items.js';
import { ItemType, key, MAX_KEY, MIN_KEY, ObjectId, TreeId } from '../../format/key.js';
import { decodeRootRef } from '../../format/root-items.js';
import type { Subvolume } from './subvolume.js';

export interface Child {
  /** That of the entry, unless no folder can hold that name. It is unique, and is one step down. */
  readonly name: ByteString;
  readonly entry: DirEntry;
}

export interface FolderContents {
  readonly children: Child[];
  readonly faults: string[];
}

/** By folder. */
type BackReferences = ReadonlyMap<number, DirEntry[] | undefined>;

/** Leaves room for the suffix of a substitute name. */
const MAX_STEM_LENGTH = 200;

function isLegalName(name: ByteString): boolean {
  return name.length <= MAX_NAME_LENGTH && !/^\.{0,2}$|[/\0]/.test(name);
}

/** Those that can be read, from one of the two kinds of item that hold a folder's entries. */
function entriesOf(subvolume: Subvolume, folder: number, type: number, faults: Set<string>): DirEntry[] {
  const entries: DirEntry[] = [];
  for (const { data } of subvolume.tree.itemsOfType(folder, type, ({ message }) => faults.add(message))) {
    const decoded = orDamage(() => decodeDirEntries(data));
    if (decoded instanceof DamageError) faults.add(decoded.message);
    else entries.push(...decoded);
  }
  return entries;
}

function identityOf({ location, name }: DirEntry): string {
  return `${location.objectid}/${name}`;
}

/** A folder's size counts each name twice. */
function fallShort(entries: readonly DirEntry[], size: number): boolean {
  return entries.reduce((sum, { name }) => sum + 2 * name.length, 0) < size;
}

function hasWholeIndex(subvolume: Subvolume, folder: number): boolean {
  const faults = new Set<string>();
  const entries = entriesOf(subvolume, folder, ItemType.DIR_INDEX, faults);
  const item = orDamage(() => subvolume.inode(folder));
  return faults.size === 0 && !(item instanceof DamageError) && !fallShort(entries, item.size);
}

/** The names that inodes and subvolumes say they have in damaged folders. It reads the whole subvolume. */
function backReferences(subvolume: Subvolume): BackReferences {
  const byFolder = new Map<number, DirEntry[] | undefined>();
  const add = (folder: number, name: ByteString, target: U64, targetType: number, type: number): void => {
    if (!byFolder.has(folder)) byFolder.set(folder, hasWholeIndex(subvolume, folder) ? undefined : []);
    byFolder.get(folder)?.push({ location: key(target, targetType), transid: 0, type, name });
  };
  for (const item of subvolume.tree.items(MIN_KEY, MAX_KEY, () => {})) {
    const { objectid, type } = item.key;
    if (type !== ItemType.INODE_REF && type !== ItemType.INODE_EXTREF) continue;
    orDamage(() => {
      for (const { parent, name } of decodeInodeRefs(item.key, item.data)) {
        if (parent !== objectid) add(parent, name, objectid, ItemType.INODE_ITEM, 0);
      }
    });
  }
  for (const item of subvolume.forest.tree(TreeId.ROOT).itemsOfType(subvolume.id, ItemType.ROOT_REF, () => {})) {
    orDamage(() => {
      const { folder, name } = decodeRootRef(item.data);
      add(folder, name, item.key.offset, ItemType.ROOT_ITEM, FILE_KINDS.dir.entryType);
    });
  }
  return byFolder;
}

/** Gives each entry whose name is illegal or taken a substitute, so that its file is not lost. */
function nameChildren(entries: readonly DirEntry[], faults: Set<string>): Child[] {
  const isClaimed = new Map(entries.map(({ name }) => [name, false]));
  return entries.map((entry, position) => {
    const isLegal = isLegalName(entry.name);
    if (isLegal && !isClaimed.get(entry.name)) {
      isClaimed.set(entry.name, true);
      return { name: entry.name, entry };
    }
    const stem = entry.name.slice(0, MAX_STEM_LENGTH).replace(/[/\0]/g, '_');
    let name = `${stem}~${position}` as ByteString;
    for (let round = 1; isClaimed.has(name); round++) name = `${stem}~${position}.${round}` as ByteString;
    faults.add(
      `the name "${display(entry.name)}" is ${isLegal ? 'taken' : 'illegal'}, so "${display(name)}" stands for it`,
    );
    return { name, entry };
  });
}

/** Lists folders that may be damaged. btrfs stores each name three times, so few are lost with one block. */
export class FolderReader {
  private readonly references = new Map<number, BackReferences>();

  /** In the order in which the entries were made, then those that were salvaged. */
  read({ subvolume, inode, item }: { subvolume: Subvolume; inode: number; item: InodeItem }): FolderContents {
    if (inode === ObjectId.EMPTY_SUBVOLUME_DIR) return { children: [], faults: [] };
    const faults = new Set<string>();
    const entries = entriesOf(subvolume, inode, ItemType.DIR_INDEX, faults);
    if (faults.size > 0 || fallShort(entries, item.size)) {
      const indexed = entries.length;
      const known = new Set(entries.map(identityOf));
      const spares = entriesOf(subvolume, inode, ItemType.DIR_ITEM, faults).concat(this.referencesTo(subvolume, inode));
      for (const entry of spares) if (known.size < known.add(identityOf(entry)).size) entries.push(entry);
      if (faults.size === 0 && entries.length > indexed) faults.add('its index lacks some names, which were salvaged');
    }
    const children = nameChildren(entries, faults);
    return { children, faults: [...faults] };
  }

  private referencesTo(subvolume: Subvolume, folder: number): DirEntry[] {
    const byFolder = this.references.get(subvolume.id) ?? backReferences(subvolume);
    this.references.set(subvolume.id, byFolder);
    return byFolder.get(folder) ?? [];
  }
}
