// Listings of what a user can see in a file system, in the form of the `expected.jsonl` of each fixture.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { unpackDevice } from '../../dist/core/format/inode-items.js';

const PLAIN_DIGEST_LIMIT = 64 << 20;
const BLOCK = 4096;

export function percentEncode(byteString) {
  return byteString.replace(
    /[^\w.~/-]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
}

/** SHA-256 of the bytes; of a very large file, of its blocks that are not zero and their offsets. */
function contentDigest(reader, size) {
  const hash = createHash('sha256');
  if (size <= PLAIN_DIGEST_LIMIT) return { sha256: hash.update(reader.read(0, size)).digest('hex') };
  for (const { start, end, bytes, fault } of reader.pieces()) {
    for (let at = start; (bytes || fault) && at < end; at += BLOCK) {
      const block = reader.read(at, BLOCK);
      if (block.some(Boolean)) hash.update(new BigUint64Array([BigInt(at)])).update(block);
    }
  }
  return { sparse_sha256: hash.digest('hex') };
}

/** What btrkit's core shows of a `FileSystem`. */
export function listingOf(fs) {
  const entries = [];
  const firstNames = new Map();
  const visit = (node, path) => {
    const { item, kind, subvolume, inode } = node;
    const entry = {
      path: percentEncode(path || '/'),
      type: kind,
      mode: (item.mode & 0o7777).toString(8),
      uid: item.uid,
      gid: item.gid,
    };
    if (kind !== 'dir') entry.mtime_ns = String(BigInt(item.mtime.sec) * 10n ** 9n + BigInt(item.mtime.nsec));
    if (kind !== 'dir' && item.links > 1) {
      const id = `${subvolume.id}:${inode}`;
      if (!firstNames.has(id)) firstNames.set(id, entry.path);
      Object.assign(entry, { nlink: item.links, same_as: firstNames.get(id) });
    }
    if (kind === 'file') Object.assign(entry, { size: item.size }, contentDigest(fs.reader(node), item.size));
    if (kind === 'symlink') entry.target = percentEncode(fs.readLink(node));
    if (kind === 'char' || kind === 'block') entry.device = Object.values(unpackDevice(item.device)).join(':');
    const xattrs = subvolume.xattrs(inode).filter(({ name }) => !name.startsWith('btrfs.'));
    if (xattrs.length > 0)
      entry.xattrs = Object.fromEntries(xattrs.map(({ name, value }) => [name, value.toString('hex')]));
    entries.push(entry);
    const children = [...subvolume.entries(inode)].sort((left, right) => (left.name < right.name ? -1 : 1));
    for (const child of children) visit(fs.follow(node, child), `${path}/${child.name}`);
  };
  visit(fs.top(), '');
  return entries;
}

export function parseJsonLines(text) {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

export function loadListing(path) {
  return parseJsonLines(readFileSync(path, 'utf8'));
}
