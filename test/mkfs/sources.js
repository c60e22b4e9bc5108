// Sources for mkfs that need no root and no other program: a folder, and tar archives built byte by byte.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { byteString } from '../../dist/core/base/byte-string.js';
import { libcFunction } from '../../dist/core/host/libc.js';
import { MIB } from '../../dist/core/base/numbers.js';
import { encodeTarHeader } from '../../dist/core/transfer/tar/pax.js';
import { formatImage } from '../../dist/core/ops/mkfs/format-image.js';
import { checkImages } from '../support/check.js';
import { noise } from '../support/random.js';

export const UUID = '3f2b8c1e-7a40-4d5e-9b16-0c8d2e4f6a71';

export const setXattr = libcFunction('int lsetxattr(const char *, const char *, void *, size_t, int)');

export function text(length) {
  return Buffer.alloc(length, 'a line that repeats\n');
}

/** The regular files of the sample, by path. */
export const SAMPLE_FILES = {
  empty: Buffer.alloc(0),
  inline: text(2048),
  'inline-if-compressed': text(4095),
  'one-sector': noise(4096),
  'a/b/text': text(2 * MIB + 300_001),
  'a/b/noise': noise(300_001),
  'a/mixed': Buffer.concat([noise(131_072, 2), text(131_072), noise(5000, 3)]),
  ...Object.fromEntries(Array.from({ length: 150 }, (_, index) => [`many/file-${index}`, text(index * 50)])),
};

export function makeSample(top, order = (entries) => entries) {
  for (const [path, bytes] of order(Object.entries(SAMPLE_FILES))) {
    fs.mkdirSync(join(top, path, '..'), { recursive: true });
    fs.writeFileSync(join(top, path), bytes);
  }
  const fd = fs.openSync(join(top, 'sparse'), 'w');
  fs.writeSync(fd, 'middle', 3 * MIB + 5);
  fs.ftruncateSync(fd, 8 * MIB + 1);
  fs.closeSync(fd);
  fs.linkSync(join(top, 'a/b/noise'), join(top, 'link'));
  fs.symlinkSync('nowhere', join(top, 'dangling'));
  return top;
}

/** Formats the images in this process, and returns what `formatImage` does with all that `check` finds. */
export function build(paths, { rootdir, tar, ...options } = {}) {
  const sources = { rootdir: rootdir && byteString(rootdir), tar: tar && byteString(tar) };
  const made = formatImage({ paths }, { force: true, ...options, ...sources });
  return { ...made, findings: options.dryRun ? [] : checkImages(paths).findings };
}

/** Follows no symlink. */
export function nodeAt(opened, path) {
  const step = (node, name) =>
    opened.follow(
      node,
      [...node.subvolume.entries(node.inode)].find((entry) => entry.name === name),
    );
  return path.split('/').filter(Boolean).reduce(step, opened.top());
}

export function contentAt(opened, path) {
  const node = nodeAt(opened, path);
  return opened.reader(node).read(0, node.item.size);
}

/** One entry of a PAX archive. Paths and records are bytes, one in each character. */
export function tarEntry(path, { data = '', records = [], ...header } = {}) {
  const body = Buffer.from(data);
  const defaults = { type: '0', mode: 0o644, uid: 0, gid: 0, size: body.length, mtime: { sec: 1000, nsec: 5 } };
  const padding = Buffer.alloc(-body.length & 511);
  return Buffer.concat([encodeTarHeader({ path, ...defaults, ...header }, records), body, padding]);
}

export function tarOf(...entries) {
  return Buffer.concat([...entries, Buffer.alloc(1024)]);
}
