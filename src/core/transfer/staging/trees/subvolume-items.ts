import { alignUp } from '../../../base/numbers.js';
import { FileExtentHead, FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import {
  type DirEntry,
  entryTypeOfMode,
  FILE_KINDS,
  FIRST_DIR_INDEX,
  InodeItem,
  type InodeRef,
} from '../../../format/inode-items.js';
import { ItemType, key } from '../../../format/key.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { subvolumeLocation, TOP_FOLDER_REF } from '../../../fs/subvolume/roots.js';
import type { DataExtents } from '../data/data-extents.js';
import type { ContentSettings } from '../space-plan.js';
import { type ItemSink, ONLY_COUNTED } from './item-sink.js';
import { NameItems } from './name-items.js';
import type { NumberedFolder, NumberedSubvolume } from './numbering.js';
import type { StagedFile, StagedFiles } from '../staged-files.js';

export interface ItemContext {
  readonly settings: ContentSettings;
  readonly files: StagedFiles;
  readonly data: DataExtents;
  readonly generation: number;
}

/** Gives a sink all items of one subvolume, in key order. */
export class SubvolumeItems {
  private readonly names: NameItems;
  /** Where the next inode's first name is looked for. */
  private readonly cursor = { entry: 0, folder: 0 };
  private nextFolder = 0;

  constructor(
    private readonly context: ItemContext,
    private readonly subvolume: NumberedSubvolume,
    private readonly sink: ItemSink,
  ) {
    this.names = new NameItems(sink, context.generation, context.settings.features.has('extref'));
  }

  /** For each inode in turn. */
  add(inode: number): void {
    const { subvolume, context } = this;
    const file = context.files.table.get(subvolume.files[inode - TOP_FOLDER]);
    const folder =
      subvolume.folders.at(this.nextFolder)?.inode === inode ? subvolume.folders[this.nextFolder++] : undefined;
    const size = folder ? folder.names.reduce((sum, name) => sum + 2 * name.length, file.size) : file.size;
    const moreNames = subvolume.moreNames.get(inode);
    this.addInodeItem(inode, file, size, 1 + (moreNames?.length ?? 0));
    if (moreNames) this.names.addRefs(inode, [this.firstName(inode), ...moreNames]);
    else this.names.addRef(inode, this.firstName(inode));
    if (file.xattrsLength > 0) this.names.addXattrs(inode, context.files.xattrsOf(file));
    if (folder) this.names.addEntries(inode, folder.names, (position) => this.entry(folder, position));
    if (file.isInline) this.addInlineExtent(inode, file);
    else if (file.size > 0) this.addExtents(inode, file);
  }

  private firstName(inode: number): InodeRef {
    if (inode === TOP_FOLDER) return TOP_FOLDER_REF;
    const { cursor } = this;
    for (; ; cursor.folder++, cursor.entry = 0) {
      const { inode: parent, names, targets } = this.subvolume.folders[cursor.folder];
      while (cursor.entry < targets.length && targets[cursor.entry] !== inode) cursor.entry++;
      if (cursor.entry < targets.length)
        return { parent, index: FIRST_DIR_INDEX + cursor.entry, name: names[cursor.entry] };
    }
  }

  private entry({ names, targets }: NumberedFolder, position: number): DirEntry {
    const { files } = this.subvolume;
    const [target, name, transid] = [targets[position], names[position], this.context.generation];
    if (target < 0) return { location: subvolumeLocation(-target), transid, type: FILE_KINDS.dir.entryType, name };
    const type = entryTypeOfMode(this.context.files.modeOf(files[target - TOP_FOLDER]));
    return { location: key(target, ItemType.INODE_ITEM), transid, type, name };
  }

  private byteCount({ isInline, size, contentAt, contentLength }: StagedFile): number {
    if (isInline) return size;
    let count = 0;
    for (let index = contentAt; index < contentAt + contentLength; index++)
      count += this.context.data.pieces.get(index).length;
    return count;
  }

  private addInodeItem(inode: number, file: StagedFile, size: number, links: number): void {
    const at = this.sink.reserve(key(inode, ItemType.INODE_ITEM), InodeItem.size);
    if (at === ONLY_COUNTED) return;
    const { generation, files, settings } = this.context;
    const { epoch } = settings;
    // Reading or copying a file changes its other times, so a build that is to be reproduced goes by this one alone.
    const fixed = epoch === undefined ? undefined : file.mtime.sec < epoch ? file.mtime : { sec: epoch, nsec: 0 };
    const item: Partial<InodeItem> = {
      generation,
      transid: generation,
      size,
      byteCount: this.byteCount(file),
      links,
      uid: file.uid,
      gid: file.gid,
      mode: file.mode,
      device: file.device,
      flags: file.flags,
      atime: fixed ?? file.atime,
      ctime: fixed ?? file.ctime,
      mtime: fixed ?? file.mtime,
      otime: files.now,
    };

    InodeItem.write(this.sink.bytes, at, item as InodeItem);
  }

  private addInlineExtent(inode: number, { size, inlineCompression, contentAt, contentLength }: StagedFile): void {
    const { generation, files } = this.context;
    const at = this.sink.reserve(key(inode, ItemType.EXTENT_DATA), FileExtentHead.size + contentLength);
    if (at === ONLY_COUNTED) return;
    FileExtentHead.write(this.sink.bytes, at, {
      generation,
      ramBytes: size,
      compression: inlineCompression,
      encryption: 0,
      otherEncoding: 0,
      type: FileExtentType.INLINE,
    });
    files.spool.copyTo(this.sink.bytes, at + FileExtentHead.size, contentAt, contentLength);
  }

  private addExtents(inode: number, { size, contentAt, contentLength }: StagedFile): void {
    const { data, settings } = this.context;
    let position = 0;
    for (let index = contentAt; index < contentAt + contentLength; index++) {
      const { start, extent, offset, length } = data.pieces.get(index);
      const { address: diskAddress, diskLength, ramBytes, compression } = data.extents.get(extent);
      this.addHole(inode, position, start);
      this.addExtent(inode, start, { ramBytes, compression, diskAddress, diskLength, offset, length });
      position = start + length;
    }
    this.addHole(inode, position, alignUp(size, settings.sectorSize));
  }

  private addHole(inode: number, start: number, end: number): void {
    if (start === end || this.context.settings.features.has('no-holes')) return;
    this.addExtent(inode, start, { ramBytes: end - start, length: end - start });
  }

  private addExtent(inode: number, start: number, fields: Partial<FileExtentItem>): void {
    const at = this.sink.reserve(key(inode, ItemType.EXTENT_DATA, start), FileExtentItem.size);
    if (at === ONLY_COUNTED) return;
    FileExtentItem.write(this.sink.bytes, at, fields as FileExtentItem);
    FileExtentItem.set.generation(this.sink.bytes, at, this.context.generation);
    FileExtentItem.set.type(this.sink.bytes, at, FileExtentType.REGULAR);
  }
}
