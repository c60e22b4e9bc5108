// A plain file system in memory: what the same calls must do to an image. Paths are absolute and hold no symlinks.
import { createHash } from 'node:crypto';

const SECTOR = 4096;

function fail(code) {
  throw Object.assign(new Error(code), { code });
}

function resized(data, size) {
  return Buffer.concat([data], size);
}

export class Model {
  top = this.#node('dir', { isReadOnly: false }, { isTop: true });

  /** Every path with its node, each folder before what it holds. */
  *walk(node = this.top, path = '') {
    yield [path || '/', node];
    for (const name of [...(node.entries?.keys() ?? [])].sort())
      yield* this.walk(node.entries.get(name), `${path}/${name}`);
  }

  find(path) {
    return path.split('/').reduce((node, name) => (name ? node?.entries?.get(name) : node), this.top);
  }

  /** As `listingOf` gives it, but without times. */
  listing() {
    const all = [...this.walk()];
    return all.map(([path, node]) => {
      const entry = { path, ...describe(node) };
      const names = all.filter(([, other]) => other === node);
      return names.length > 1 ? { ...entry, nlink: names.length, same_as: names[0][0] } : entry;
    });
  }

  write(path, data, position) {
    const file = this.#file(path, { creates: true });
    if (data.length === 0) return;
    file.data = resized(file.data, Math.max(file.data.length, position + data.length));
    data.copy(file.data, position);
  }

  writeFile(path, data) {
    this.#file(path, { creates: true }).data = data;
  }

  appendFile(path, data) {
    const file = this.#file(path, { creates: true });
    file.data = Buffer.concat([file.data, data]);
  }

  truncate(path, size) {
    const file = this.#file(path);
    file.data = resized(file.data, size);
  }

  fallocate(path, offset, length, { mode, keepSize }) {
    const file = this.#file(path);
    const size = mode === 'punch' || keepSize ? file.data.length : Math.max(file.data.length, offset + length);
    file.data = resized(file.data, size);
    if (mode !== 'allocate') file.data.fill(0, Math.min(offset, size), Math.min(offset + length, size));
  }

  cloneRange(sourcePath, path, { sourceOffset, offset, length }) {
    const [source, file] = [this.find(sourcePath), this.find(path)];
    const count = length || source.data.length - sourceOffset;
    if (source.isNocow !== file.isNocow || count < 0 || sourceOffset + count > source.data.length) fail('EINVAL');
    if (count === 0) return;
    const endsBoth = sourceOffset + count === source.data.length && offset + count >= file.data.length;
    if ((count % SECTOR !== 0 && !endsBoth) || (source === file && Math.abs(offset - sourceOffset) < count))
      fail('EINVAL');
    this.write(path, source.data.subarray(sourceOffset, sourceOffset + count), offset);
  }

  cp(sourcePath, path) {
    const source = this.find(sourcePath);
    if (source === this.find(path)) fail('EINVAL');
    this.#file(path, { creates: true, mode: source.mode & 0o755 }).data = source.data;
  }

  mkdir(path) {
    this.#create(path, 'dir');
  }

  symlink(target, path) {
    this.#create(path, 'symlink').target = target;
  }

  link(existing, path) {
    const node = this.find(existing);
    const [folder, name] = this.#freePlace(path);
    if (node.subvolume !== folder.subvolume) fail('EXDEV');
    folder.entries.set(name, node);
  }

  rename(from, to) {
    const [oldFolder, oldName] = this.#place(from);
    const [node, replaced] = [this.find(from), this.find(to)];
    if (node === replaced) return;
    const [folder, name] = this.#place(to);
    if (!node.isTop && node.subvolume !== folder.subvolume) fail('EXDEV');
    if (node.isPlaceholder || folder !== oldFolder) this.#writable(node);
    if (to.startsWith(`${from}/`)) fail('EINVAL');
    if (replaced && (replaced.type === 'dir') !== (node.type === 'dir'))
      fail(node.type === 'dir' ? 'ENOTDIR' : 'EISDIR');
    if (replaced?.isTop || replaced?.entries?.size > 0) fail('ENOTEMPTY');
    oldFolder.entries.delete(oldName);
    folder.entries.set(name, node);
  }

  rm(path) {
    const [folder, name] = this.#place(path);
    for (const [, node] of this.walk(this.find(path))) if (node.entries?.size > 0) this.#writable(node);
    folder.entries.delete(name);
  }

  chmod(path, mode) {
    this.#writable(this.find(path)).mode = mode;
  }

  chown(path, uid, gid) {
    this.#ownPlaceholders(Object.assign(this.#writable(this.find(path)), { uid, gid }));
  }

  chattr(path, change) {
    const node = this.#writable(this.find(path));
    if (node.type === 'file' && node.data.length > 0 && node.isNocow !== (change === '+C')) fail('EINVAL');
    node.isNocow = change === '+C';
  }

  setXattr(path, name, value) {
    const node = this.#writable(this.find(path));
    node.xattrs = { ...node.xattrs, [name]: value.toString('hex') };
  }

  removeXattr(path, name) {
    const node = this.#writable(this.find(path));
    const { [name]: value, ...others } = node.xattrs;
    if (value === undefined) fail('ENODATA');
    node.xattrs = others;
  }

  createSubvolume(path) {
    const [folder, name] = this.#freePlace(path);
    folder.entries.set(name, this.#node('dir', { isReadOnly: false }, { isTop: true }));
  }

  snapshot(sourcePath, path, { readOnly }) {
    const [folder, name] = this.#freePlace(path);
    const source = this.find(sourcePath);
    const subvolume = { isReadOnly: readOnly };
    const copies = new Map();
    const copy = (node) => {
      if (node.isTop && node !== source) return this.#node('dir', subvolume, { isPlaceholder: true });
      const entries = node.entries && new Map([...node.entries].map(([childName, child]) => [childName, copy(child)]));
      if (!copies.has(node)) copies.set(node, { ...node, subvolume, entries });
      this.#ownPlaceholders(copies.get(node));
      return copies.get(node);
    };
    folder.entries.set(name, copy(source));
  }

  deleteSubvolume(path) {
    const [folder, name] = this.#place(path);
    folder.entries.delete(name);
  }

  defrag(path) {
    this.#writable(this.find(path));
  }

  #node(type, subvolume, more = {}) {
    const content = { dir: { entries: new Map(), mode: 0o755 }, file: { data: Buffer.alloc(0), mode: 0o644 } }[type];
    return { type, subvolume, mode: 0o777, uid: 0, gid: 0, xattrs: {}, isNocow: false, ...content, ...more };
  }

  /** Linux shows a placeholder with the owner of its folder. */
  #ownPlaceholders({ entries, uid, gid }) {
    for (const child of entries?.values() ?? []) if (child.isPlaceholder) Object.assign(child, { uid, gid });
  }

  #writable(node) {
    if (node.subvolume.isReadOnly) fail('EROFS');
    if (node.isPlaceholder) fail('EPERM');
    return node;
  }

  #place(path) {
    const cut = path.lastIndexOf('/');
    return [this.#writable(this.find(path.slice(0, cut))), path.slice(cut + 1)];
  }

  #freePlace(path) {
    return this.find(path) ? fail('EEXIST') : this.#place(path);
  }

  #create(path, type, more) {
    const [folder, name] = this.#freePlace(path);
    const node = this.#node(type, folder.subvolume, { isNocow: folder.isNocow, ...more });
    folder.entries.set(name, node);
    return node;
  }

  #file(path, { creates = false, mode = 0o644 } = {}) {
    const node = this.find(path) ?? (creates ? this.#create(path, 'file', { mode }) : fail('ENOENT'));
    return node.type === 'dir' ? fail('EISDIR') : this.#writable(node);
  }
}

/** What a listing says of a node, whatever its names. */
export function describe({ type, mode, uid, gid, data, target, xattrs }) {
  return {
    type,
    mode: mode.toString(8),
    uid,
    gid,
    ...(data && { size: data.length, sha256: createHash('sha256').update(data).digest('hex') }),
    ...(target && { target }),
    ...(Object.keys(xattrs).length > 0 && { xattrs }),
  };
}
