// Random calls, made on an image and on the model side by side.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import fc from 'fast-check';
import { mkfs, open, replay } from '../../dist/index.js';
import { listImages } from '../support/core.js';
import { seededRandom } from '../support/random.js';
import { describe, Model } from './model.js';
import { assertSound } from './support.js';

const SECTOR = 4096;
/** The last two have the same hash. */
const NAMES = ['a', 'b', 'c', 'd', 'long'.repeat(50), 'ovaz4ghd', 'md4jsbfi'];
const XATTR_NAMES = ['user.a', 'user.b', 'trusted.c'];

export const FORMATS = {
  default: {},
  'explicit holes': { features: ['^no-holes,^free-space-tree'], nodeSize: 4096 },
  quotas: { features: ['quota,block-group-tree'], nodeSize: 4096, checksum: 'xxhash' },
  'simple quotas': { features: ['squota'], nodeSize: 4096 },
  mixed: { features: ['mixed-bg,^no-holes'], checksum: 'sha256' },
  raid5: { devices: 3, data: 'raid5', metadata: 'raid5' },
};
/** With those that Debian's Linux does not mount. */
export const ALL_FORMATS = {
  ...FORMATS,
  'raid stripe tree': { devices: 2, data: 'raid0', features: ['raid-stripe-tree'], nodeSize: 4096, onWarning() {} },
};

/** Each turns random choices into the arguments of a call. The number is how often it is picked. */
const CALLS = {
  write: [14, (pick) => [pick.fileOrNew(), pick.data(), pick.position(), pick.compression()]],
  writeFile: [6, (pick) => [pick.fileOrNew(), pick.data(), pick.compression()]],
  appendFile: [4, (pick) => [pick.fileOrNew(), pick.data(), pick.compression()]],
  truncate: [6, (pick) => [pick.file(), pick.position()]],
  fallocate: [
    8,
    (pick) => [
      pick.file(),
      pick.position(),
      pick.position() + 1,
      { mode: pick.of(['allocate', 'punch', 'zero']), keepSize: pick.of([true, false]) },
    ],
  ],
  cloneRange: [
    8,
    (pick) => [
      pick.file(),
      pick.file(),
      { sourceOffset: pick.sectors(), offset: pick.sectors(), length: pick.of([0, pick.sectors()]) },
    ],
  ],
  cp: [3, (pick) => [pick.file(), pick.fileOrNew()]],
  mkdir: [4, (pick) => [pick.place()]],
  symlink: [1, (pick) => [pick.of(NAMES), `${pick.place()}-link`]],
  link: [3, (pick) => [pick.file(), pick.place()]],
  rename: [6, (pick) => [pick.belowTop(), pick.place()]],
  rm: [3, (pick) => [pick.belowTop(), { recursive: true }]],
  chmod: [1, (pick) => [pick.fileOrFolder(), pick.of([0o600, 0o755, 0o777])]],
  chown: [1, (pick) => [pick.fileOrFolder(), pick.of([0, 1000]), pick.of([0, 2 ** 31])]],
  chattr: [1, (pick) => [pick.fileOrFolder(), pick.of(['+C', '-C'])]],
  setXattr: [2, (pick) => [pick.fileOrFolder(), pick.of(XATTR_NAMES), pick.data().subarray(0, 1500)]],
  removeXattr: [1, (pick) => [pick.fileOrFolder(), pick.of(XATTR_NAMES)]],
  createSubvolume: [1, (pick) => [pick.place()]],
  snapshot: [2, (pick) => [pick.path((node) => node.isTop), pick.place(), { readOnly: pick.of([true, false, false]) }]],
  deleteSubvolume: [1, (pick) => [pick.path((node, path) => node.isTop && path !== '/'), { recursive: true }]],
  defrag: [1, (pick) => [pick.file(), { shared: true }]],
  fsync: [10, (pick) => [pick.of([pick.file(), pick.fileOrFolder()])]],
  commit: [3, () => []],
};

/** Lists of calls, each with the seed for its arguments. */
export function steps(maxLength, minLength = 0) {
  const names = Object.entries(CALLS).map(([name, [weight]]) => ({ weight, arbitrary: fc.constant(name) }));
  const step = fc.record({ call: fc.oneof(...names), seed: fc.noShrink(fc.noBias(fc.integer())) });
  return fc.array(step, { minLength, maxLength, size: 'max' });
}

function picker(model, seed) {
  const random = seededRandom(seed);
  const of = (choices) => choices[random(choices.length)];
  const all = [...model.walk()];
  const path = (wanted) => of(all.filter(([name, node]) => wanted(node, name)))?.[0];
  const place = () =>
    join(
      path((node) => node.type === 'dir'),
      of(NAMES),
    );
  const file = () => path((node) => node.type === 'file');
  const sectors = () => SECTOR * random(of([2, 8, 40]));
  const position = () => of([0, random(3000), sectors(), sectors() + of([1, SECTOR - 1]), random(300_000)]);
  return {
    of,
    path,
    place,
    file,
    sectors,
    position,
    fileOrNew: () => of([file(), file(), undefined]) ?? `${place()}-file`,
    fileOrFolder: () => path((node) => node.type !== 'symlink'),
    belowTop: () => path((node, name) => name !== '/' && node.type !== 'symlink'),
    compression: () => ({ compress: of([undefined, undefined, 'zstd', 'zlib:1', 'lzo']) }),
    data() {
      const length = position();
      const pattern = Buffer.from(Array.from({ length: of([7, 1001, 0]) || Math.max(length, 1) }, () => random(256)));
      return Buffer.alloc(length, pattern);
    },
  };
}

function codeOf(call) {
  try {
    call();
    return 'done';
  } catch (error) {
    if (!/^E[A-Z]+$/.test(error.code)) throw error;
    return error.code;
  }
}

function withoutTimes(listing) {
  return listing.map((entry) => Object.fromEntries(Object.entries(entry).filter(([name]) => name !== 'mtime_ns')));
}

/** What has been made durable and has not changed since, so that a power cut must leave it. */
class Promises {
  kept = new Map();

  add(path, node) {
    this.kept.set(path, { node, state: { ...node } });
  }

  forgetChanged(model) {
    for (const [path, { node, state }] of this.kept)
      if (model.find(path) !== node || Object.keys(state).some((name) => state[name] !== node[name]))
        this.kept.delete(path);
  }

  assertKept(listing) {
    for (const [path, { state }] of this.kept) {
      const [found] = listing.filter((entry) => entry.path === path);
      assert.ok(found, `${path} is lost`);
      const ignored = ['path', 'mtime_ns', 'nlink', 'same_as'];
      assert.deepEqual(
        Object.fromEntries(Object.entries(found).filter(([name]) => !ignored.includes(name))),
        describe(state),
        path,
      );
    }
  }
}

/**
 * Makes the calls on a new file system in `folder`, and holds it against the model and `check` after each commit.
 * It ends with a commit or, if it `crashes`, with a power cut. Returns the images and their listing.
 */
export function runSteps(folder, format, calls, { crashes = false } = {}) {
  const { devices = 1, ...options } = ALL_FORMATS[format];
  const images = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
  mkfs(images, { size: 128 << 20, force: true, ...options });
  const model = new Model();
  const promises = new Promises();
  const image = open(images, { write: true });
  const commit = () => {
    image.commit();
    assertSound(images);
    assert.deepEqual(withoutTimes(listImages(images)), model.listing());
    for (const [path, node] of model.walk()) promises.add(path, node);
  };
  try {
    for (const { call, seed } of calls) {
      const args = CALLS[call][1](picker(model, seed));
      if (args.includes(undefined)) continue;
      if (call === 'commit') {
        commit();
      } else if (call === 'fsync') {
        image.fsync(args[0]);
        if (!model.find(args[0]).isPlaceholder) promises.add(args[0], model.find(args[0]));
      } else {
        const expected = codeOf(() => model[call](...args));
        // A recursive removal that fails halfway would cost all that is not committed.
        if (call === 'rm' && expected !== 'done') continue;
        const found = codeOf(() => image[call](...args));
        assert.ok(
          found === expected ||
            (found !== 'done' &&
              expected !== 'done' &&
              [found, expected].some((code) => ['EROFS', 'EPERM'].includes(code))),
          `${call} ${args[0]} gave ${found}, not ${expected}`,
        );
        promises.forgetChanged(model);
      }
    }
    if (!crashes) commit();
  } finally {
    image.abort();
  }
  const listing = listImages(images);
  promises.assertKept(listing);
  return { images, listing };
}

/** After a crash. */
export function assertReplays({ images, listing }) {
  assertSound(images);
  assert.deepEqual(replay(images).faults, []);
  assertSound(images);
  assert.deepEqual(listImages(images), listing);
}
