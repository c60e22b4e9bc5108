// Disks in memory, behind the system calls that btrkit makes. All of btrkit runs on them unchanged, given their paths.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { FileDevice } from '../../dist/core/device/files/file-device.js';
import { MemoryDevice } from '../../dist/core/device/wrappers/memory-device.js';
import { filledParts, writeAt } from './raw-images.js';

const PAGE = 4096;
const ZERO_PAGE = Buffer.alloc(PAGE);

/** A file whose copies are cheap: they share each page until it is written. */
export class Disk extends MemoryDevice {
  static ofBytes(bytes, size = bytes.length) {
    return new Disk('disk', size).fill(bytes, 0);
  }

  static ofFile(path) {
    const disk = new Disk(path, fs.statSync(path).size);
    for (const [offset, bytes] of filledParts(path)) disk.fill(bytes, offset);
    return disk;
  }

  /** Like `write` on blank pages, but it keeps no page of zeros. */
  fill(bytes, offset) {
    for (let at = 0; at < bytes.length; at += PAGE) {
      const page = bytes.subarray(at, at + PAGE);
      if (!page.equals(ZERO_PAGE)) this.write(page, offset + at);
    }
    return this;
  }

  copy() {
    const disk = new Disk(this.name, this.size);
    disk.pages = new Map(this.pages);
    return disk;
  }

  bytes(offset, length) {
    const bytes = Buffer.alloc(length);
    this.read(bytes, offset);
    return bytes;
  }

  write(data, offset) {
    this.size = Math.max(this.size, offset + data.length);
    for (let at = offset - (offset % PAGE); at < offset + data.length; at += PAGE) this.unshare(at);
    super.write(data, offset);
  }

  setSize(size) {
    this.unshare(size - (size % PAGE));
    super.setSize(size);
  }

  punch(offset, length) {
    for (const start of [...this.pages.keys()]) {
      const [from, to] = [Math.max(start, offset), Math.min(start + PAGE, offset + length, this.size)];
      if (to - from === PAGE) this.pages.delete(start);
      else if (from < to) this.write(ZERO_PAGE.subarray(0, to - from), from);
    }
  }

  equals(other) {
    const pageOf = (disk, start) => disk.pages.get(start) ?? ZERO_PAGE;
    const starts = [...this.pages.keys(), ...other.pages.keys()];
    return this.size === other.size && starts.every((start) => pageOf(this, start).equals(pageOf(other, start)));
  }

  save(path) {
    fs.writeFileSync(path, '');
    fs.truncateSync(path, this.size);
    for (const [start, page] of this.pages) writeAt(path, start, page.subarray(0, this.size - start));
  }

  unshare(start) {
    if (this.pages.has(start)) this.pages.set(start, Buffer.from(this.pages.get(start)));
  }
}

/** The machine whose disks the system calls reach. */
let current;
let lastDescriptor = 1 << 30;

export class Machine {
  /** By descriptor, the path of each disk that is open. */
  opened = new Map();

  /** `disks` and the text of the zone `reports` are by path. The folder of a report must exist. */
  constructor(disks = new Map(), reports = new Map()) {
    this.disks = disks;
    this.reports = reports;
  }

  static ofFiles(paths) {
    const reports = paths.map((path) => [path, reportOnFile(path)]).filter(([, text]) => text !== undefined);
    return new Machine(new Map(paths.map((path) => [path, Disk.ofFile(path)])), new Map(reports));
  }

  copy() {
    return new Machine(new Map(Array.from(this.disks, ([path, disk]) => [path, disk.copy()])), new Map(this.reports));
  }

  /**
   * Within `work`, the paths of the disks lead here. `watch` is told of each call before it is made: it may throw, or
   * lower the call's `length`.
   */
  run(work, watch = () => {}) {
    for (const path of this.disks.keys()) putReport(path, this.reports.get(path));
    const outer = current;
    [current, this.watch] = [this, watch];
    try {
      return work();
    } finally {
      current = outer;
    }
  }

  /** Without `text`, the report is removed. */
  noteReport(path, text) {
    this.watch({ kind: 'report', path, text });
    if (text === undefined) this.reports.delete(path);
    else this.reports.set(path, text);
  }

  open(path) {
    const fd = ++lastDescriptor;
    this.opened.set(fd, path);
    const stats = { size: this.disks.get(path).size, isBlockDevice: () => false };
    const device = new FileDevice(path, { fd, stats, close: () => this.opened.delete(fd) });
    device.discard = (offset, length) => {
      this.call({ kind: 'discard', path, offset, length });
      return true;
    };
    return device;
  }

  call(call) {
    this.watch(call);
    return perform(this.disks.get(call.path), call);
  }
}

/** Returns what the system call would. */
export function perform(disk, { kind, data, offset, length }) {
  if (kind === 'read') disk.read(data.subarray(0, (length = Math.min(length, disk.size - offset))), offset);
  else if (kind === 'write') disk.write(data.subarray(0, length), offset);
  else if (kind === 'discard') disk.punch(offset, length);
  else if (kind === 'resize') disk.resize(length);
  return length;
}

function reportOnFile(path) {
  return fs.existsSync(`${path}.zones`) ? fs.readFileSync(`${path}.zones`, 'latin1') : undefined;
}

function putReport(path, text) {
  if (text === reportOnFile(path)) return;
  if (text === undefined) fs.unlinkSync(`${path}.zones`);
  else fs.writeFileSync(`${path}.zones`, text, 'latin1');
}

function intercept(name, describe) {
  const real = fs[name];
  fs[name] = (fd, ...rest) => {
    const path = current?.opened.get(fd);
    return path === undefined ? real(fd, ...rest) : current.call({ path, ...describe(...rest) });
  };
}

/** A report is replaced or removed whole, by a call whose first argument is its draft or itself. */
function interceptReport(name, suffix, textOf) {
  const real = fs[name];
  fs[name] = (file, ...rest) => {
    const path = String(file).endsWith(suffix) && file.slice(0, -suffix.length);
    if (current?.disks.has(path)) current.noteReport(path, textOf(file));
    return real(file, ...rest);
  };
}

const transfer = (kind) => (bytes, start, length, offset) => ({ kind, data: bytes.subarray(start), offset, length });
intercept('readSync', transfer('read'));
intercept('writeSync', transfer('write'));
intercept('fdatasyncSync', () => ({ kind: 'flush' }));
intercept('ftruncateSync', (length) => ({ kind: 'resize', length }));
interceptReport('renameSync', '.zones.new', (draft) => fs.readFileSync(draft, 'latin1'));
interceptReport('rmSync', '.zones', () => undefined);
syncBuiltinESMExports();

const { open } = FileDevice;
FileDevice.open = (path, options) => (current?.disks.has(path) ? current.open(path) : open(path, options));
