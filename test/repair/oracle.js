// What a repair owes its user: each file as it was before the damage, or a note that says that it may not be.
import { createHash } from 'node:crypto';
import { DamageError, orDamage } from '../../dist/core/base/errors.js';
import { FileSystem } from '../../dist/core/fs/read/file-system.js';

function digestOf(reader) {
  const hash = createHash('sha1');
  for (const { start, bytes, fault } of reader.pieces()) {
    if (fault) return 'unreadable';
    for (let at = 0; at < (bytes?.length ?? 0); at += 4096) {
      const sector = bytes.subarray(at, at + 4096);
      if (sector.some(Boolean)) hash.update(`${start + at}:`).update(sector);
    }
  }
  return hash.digest('hex');
}

/** By path, in all subvolumes: where each file is, and its kind, size, bytes and extended attributes. */
export function filesOf(forest) {
  const fs = new FileSystem(forest);
  const files = new Map();
  const visit = (node, path) => {
    const { kind, item, subvolume, inode } = node;
    const digest = kind === 'file' || kind === 'symlink' ? orDamage(() => digestOf(fs.reader(node))) : undefined;
    const state = {
      kind,
      size: digest && item.size,
      bytes: digest instanceof DamageError ? 'unreadable' : digest,
      xattrs: subvolume
        .xattrs(inode)
        .map(({ name, value }) => `${name}=${value.toString('hex')}`)
        .join(),
    };
    files.set(path || '/', { tree: subvolume.id, inode, state });
    for (const child of subvolume.entries(inode)) visit(fs.follow(node, child), `${path}/${child.name}`);
  };
  visit(fs.top(), '');
  return files;
}

/**
 * The differences that no doubt or loss accounts for. A note on a file accounts for that file, and for the paths below
 * it. One on a whole tree accounts only for what nothing is left of: paths and extended attributes.
 */
export function silentChanges(original, { forest, notes }) {
  const repaired = filesOf(forest);
  const warnings = notes.filter(({ kind }) => kind !== 'fix');
  const isNoted = (file, inode) => warnings.some((note) => note.tree === file.tree && note.inode === inode);
  const isTreeNoted = (file) => isNoted(file, undefined) || warnings.some(({ tree = 1 }) => tree === 1);
  const changes = [];
  for (const [path, file] of original) {
    if (isNoted(file, file.inode)) continue;
    const now = repaired.get(path)?.state;
    if (now) {
      const fields = Object.keys(now).filter((field) => now[field] !== file.state[field]);
      if (fields.some((field) => field !== 'xattrs' || !isTreeNoted(file))) changes.push(`${path}: other ${fields}`);
    } else {
      const above = [...original].filter(([folder]) => path.startsWith(`${folder}/`)).map(([, folder]) => folder);
      if (![file, ...above].some((each) => isNoted(each, each.inode) || isTreeNoted(each)))
        changes.push(`${path}: gone`);
    }
  }
  for (const [path, file] of repaired)
    if (!original.has(path) && warnings.length === 0) changes.push(`${path}: new, inode ${file.inode}`);
  return changes;
}
