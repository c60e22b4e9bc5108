// The items of subvolumes and their logs, and data checksums.
import type { U64 } from '../../../base/numbers.js';
import { compressionName } from '../../../format/codecs/compression.js';
import { FileExtentHead, FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import {
  DirEntryHead,
  DirLogItem,
  InodeExtrefHead,
  InodeFlag,
  InodeItem,
  InodeRefHead,
  VerityDescriptor,
} from '../../../format/inode-items.js';
import { BLOCK_CHECKSUM_ROOM } from '../../../format/codecs/checksum.js';
import { struct } from '../../../format/struct.js';
import { type ItemReader, keyOnlyView, opaqueView, structView, view, viewByKey } from './item-view.js';
import { flagWord, objectidText, offsetText, putTime, remembering, typeText } from './notation.js';

const ENTRY_TYPES = [undefined, 'FILE', 'DIR', 'CHRDEV', 'BLKDEV', 'FIFO', 'SOCK', 'SYMLINK', 'XATTR'];
const EXTENT_TYPES = ['inline', 'regular', 'prealloc'];
/** The flags and the read-only flags are shown as one 64-bit value. */
const inodeFlagsText = flagWord({ ...InodeFlag, RO_VERITY: 2 ** 32 });
const modeText = remembering((mode) => mode.toString(8));

/** Copying the reserved bytes would take as long as reading all the rest. */
const InodeFields = struct('inode item', {
  ...InodeItem.fields,
  reserved: { ...InodeItem.fields.reserved, read: () => undefined },
});

/** Adds the name that follows a record's head. */
export function withName<Head extends { nameLength: U64 }>(item: ItemReader, head: Head): Head & { name: string } {
  const named = head as Head & { name: string };
  named.name = item.takeName(head.nameLength);
  return named;
}

const dirEntryView = view(
  (item) => ({
    entries: item.takeAll(() => {
      const entry = withName(item, item.take(DirEntryHead));
      const valued: typeof entry & { value?: string } = entry;
      if (entry.valueLength > 0) valued.value = item.takeName(entry.valueLength);
      return valued;
    }),
  }),
  (out, { entries }) => {
    for (const { location, type, transid, valueLength, nameLength, name, value } of entries) {
      out.put`\t\tlocation key (${objectidText(location)} ${typeText(location)} ${offsetText(location)})`;
      out.put` type ${ENTRY_TYPES[Number(type)] ?? `DIR_ITEM.${type}`}\n`;
      out.put`\t\ttransid ${transid} data_len ${valueLength} name_len ${nameLength}\n\t\tname: ${name}\n`;
      if (value !== undefined) out.put`\t\tdata ${value}\n`;
    }
  },
);

const dirLogView = structView(DirLogItem, (out, { end }) => out.put`\t\tdir log end ${end}\n`);

const verityHeadView = structView(VerityDescriptor, (out, { size, encryption }) => {
  out.put`\t\tverity descriptor size ${size} encryption ${encryption}\n`;
});

export const FILE_VIEWS = {
  INODE_ITEM: structView(InodeFields, (out, inode) => {
    const flags = inode.roFlags === 0 ? inode.flags : (BigInt(inode.roFlags) << 32n) | BigInt(inode.flags);
    out.put`\t\tgeneration ${inode.generation} transid ${inode.transid} size ${inode.size} nbytes ${inode.byteCount}\n`;
    out.put`\t\tblock group ${inode.blockGroup} mode ${modeText(inode.mode)} links ${inode.links}`;
    out.put` uid ${inode.uid} gid ${inode.gid} rdev ${inode.device}\n`;
    out.put`\t\tsequence ${inode.sequence} flags ${inodeFlagsText(flags)}\n`;
    putTime(out, 'atime', inode.atime);
    putTime(out, 'ctime', inode.ctime);
    putTime(out, 'mtime', inode.mtime);
    putTime(out, 'otime', inode.otime);
  }),
  INODE_REF: view(
    (item) => ({ refs: item.takeAll(() => withName(item, item.take(InodeRefHead))) }),
    (out, { refs }) => {
      for (const { index, nameLength, name } of refs) out.put`\t\tindex ${index} namelen ${nameLength} name: ${name}\n`;
    },
  ),
  INODE_EXTREF: view(
    (item) => ({ refs: item.takeAll(() => withName(item, item.take(InodeExtrefHead))) }),
    (out, { refs }) => {
      for (const { index, parent, nameLength, name } of refs) {
        out.put`\t\tindex ${index} parent ${parent} namelen ${nameLength} name: ${name}\n`;
      }
    },
  ),
  XATTR_ITEM: dirEntryView,
  /** The descriptor itself is fs-verity's business, and follows at the later offsets. */
  VERITY_DESC_ITEM: viewByKey(({ offset }) => (offset === 0 ? verityHeadView : opaqueView)),
  VERITY_MERKLE_ITEM: opaqueView,
  ORPHAN_ITEM: keyOnlyView('orphan item'),
  DIR_LOG_ITEM: dirLogView,
  DIR_LOG_INDEX: dirLogView,
  DIR_ITEM: dirEntryView,
  DIR_INDEX: dirEntryView,
  EXTENT_DATA: view(
    (item) => {
      if (item.peek(FileExtentHead).type !== FileExtentType.INLINE) return item.take(FileExtentItem);
      const inline = Object.assign(item.take(FileExtentHead), { inlineSize: item.left });
      item.skip(item.left);
      return inline;
    },
    (out, extent) => {
      const { generation, type, ramBytes, compression } = extent;
      out.put`\t\tgeneration ${generation} type ${type} (${EXTENT_TYPES[Number(type)] ?? 'unknown'})\n`;
      if ('inlineSize' in extent) {
        out.put`\t\tinline extent data size ${extent.inlineSize} ram_bytes ${ramBytes}`;
        out.put` compression ${compression} (${compressionName(Number(compression))})\n`;
      } else if (type === FileExtentType.PREALLOC) {
        out.put`\t\tprealloc data disk byte ${extent.diskAddress} nr ${extent.diskLength}\n`;
        out.put`\t\tprealloc data offset ${extent.offset} nr ${extent.length}\n`;
      } else {
        out.put`\t\textent data disk byte ${extent.diskAddress} nr ${extent.diskLength}\n`;
        out.put`\t\textent data offset ${extent.offset} nr ${extent.length} ram ${ramBytes}\n`;
        out.put`\t\textent compression ${compression} (${compressionName(Number(compression))})\n`;
      }
    },
  ),
  EXTENT_CSUM: view(
    (item) => {
      const { checksumSize, sectorSize, showDataChecksums } = item.style;
      const count = Math.floor(item.left / checksumSize);
      const start = BigInt(item.key.offset);
      const length = BigInt(count * sectorSize);
      if (showDataChecksums) return { start, length, checksums: item.takeAll(() => item.takeHex(checksumSize)) };
      item.skip(count * checksumSize);
      return { start, length };
    },
    (out, { start, length, checksums = [] }, { style }) => {
      out.put`\t\trange start ${start} end ${start + length} length ${length}\n`;
      const perLine = Math.max(BLOCK_CHECKSUM_ROOM / style.checksumSize / 2, 1);
      const cells = checksums.map((sum, index) => `[${start + BigInt(index * style.sectorSize)}] 0x${sum}`);
      for (let at = 0; at < cells.length; at += perLine) out.put`\t\t${cells.slice(at, at + perLine).join(' ')}\n`;
    },
  ),
};
