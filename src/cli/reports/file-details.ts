// How `ls` and `stat` show a file.
import { byteString, display } from '../../core/base/byte-string.js';
import type { Time } from '../../core/base/environment.js';
import { type FileKind, PERMISSION_MASK, unpackDevice, type Xattr } from '../../core/format/inode-items.js';
import type { FileNode } from '../../core/fs/read/file-system.js';
import type { ListedFile } from '../../core/fs/read/list-path.js';

type ShownFile = Omit<ListedFile, 'name'>;

const KIND_LETTERS: Record<FileKind, string> = {
  file: '-',
  dir: 'd',
  char: 'c',
  block: 'b',
  fifo: 'p',
  socket: 's',
  symlink: 'l',
};

/** As in `drwxr-xr-t`. */
export function modeText({ kind, item: { mode } }: FileNode): string {
  const classes = [...'sst'].map((special, index) => {
    const bits = mode >> (6 - 3 * index);
    const execute = mode & (0o4000 >> index) ? special.toUpperCase() + special : '-x';
    return '-r'[(bits >> 2) & 1] + '-w'[(bits >> 1) & 1] + execute[bits & 1];
  });
  return KIND_LETTERS[kind] + classes.join('');
}

export function octalMode({ item }: FileNode): string {
  return (item.mode & PERMISSION_MASK).toString(8).padStart(4, '0');
}

export function deviceOf({ kind, item }: FileNode): { major: number; minor: number } | undefined {
  return kind === 'char' || kind === 'block' ? unpackDevice(item.device) : undefined;
}

/** In UTC, to the second. One that no calendar has is given as `@SECONDS`. */
export function timeText({ sec }: Time): string {
  return new Date(sec * 1000).toJSON()?.slice(0, -'.000Z'.length).replace('T', ' ') ?? `@${sec}`;
}

export function timeJson({ sec, nsec }: Time): object {
  return { sec: String(sec), nsec };
}

export function fileJson({ path, node, target }: ShownFile): object {
  const { item } = node;
  return {
    path: display(path),
    type: node.kind,
    mode: octalMode(node),
    uid: item.uid,
    gid: item.gid,
    links: item.links,
    size: String(item.size),
    allocated: String(item.byteCount),
    subvolume: String(node.subvolume.id),
    inode: String(node.inode),
    atime: timeJson(item.atime),
    mtime: timeJson(item.mtime),
    ctime: timeJson(item.ctime),
    otime: timeJson(item.otime),
    target: target === undefined ? null : display(target),
    device: deviceOf(node) ?? null,
  };
}

/** A line of `ls -l`. Its columns have fixed widths, so that a listing of any length can be streamed. */
export function longLine({ path, node, target }: ShownFile): string {
  const { links, uid, gid, size, mtime } = node.item;
  const device = deviceOf(node);
  const columns = [
    modeText(node),
    String(links).padStart(3),
    String(uid).padStart(6),
    String(gid).padStart(6),
    (device ? `${device.major}, ${device.minor}` : String(size)).padStart(12),
    timeText(mtime),
    display(path),
  ];
  return columns.join(' ') + (target === undefined ? '' : ` -> ${display(target)}`);
}

export function xattrJson({ name, value }: Xattr): { name: string; value: string; hex: string } {
  return { name: display(name), value: display(byteString(value)), hex: value.toString('hex') };
}
