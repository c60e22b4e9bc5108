// Images for the tests of subvolumes and space, which Linux judges too.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIB } from '../../dist/core/base/numbers.js';
import { storedExtents } from '../../dist/core/fs/read/extent-map.js';
import { FileSystem } from '../../dist/core/fs/read/file-system.js';
import { listSubvolumes } from '../../dist/core/fs/subvolume/list.js';
import { beginTransaction } from '../../dist/core/session/open.js';
import { formatImage } from '../../dist/core/ops/mkfs/format-image.js';
import { relocateGroups } from '../../dist/core/relocation/relocate.js';
import { forEachPointer } from '../../dist/core/refs/pointers.js';
import { assertClean } from '../support/check.js';
import { btrkit, named, succeeds } from '../support/cli.js';
import { withFileSystem } from '../support/core.js';
import { tamper } from '../support/damage.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { noise } from '../support/random.js';

/** An image with a folder for local files, and the commands on it. */
export class Workbench {
  files = 0;

  constructor(folder, paths) {
    this.folder = folder;
    this.paths = paths;
  }

  static blank(t, { devices = 1, ...options } = {}) {
    const folder = scratchFolder(t);
    const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
    formatImage({ paths }, { size: 256 * MIB, nodeSize: 4096, ...options });
    return new Workbench(folder, paths);
  }

  static fixture(t, name) {
    const folder = scratchFolder(t);
    return new Workbench(folder, unpackFixture(name, folder));
  }

  /** The path of a new local file. */
  local(content) {
    const path = join(this.folder, `local-${this.files++}`);
    writeFileSync(path, content);
    return path;
  }

  #words(verb, args = []) {
    return [...verb.split(' '), ...named(this.paths), ...args];
  }

  attempt(verb, args) {
    return btrkit(this.#words(verb, args));
  }

  /** It must succeed. Gives its output. */
  run(verb, args, options) {
    return succeeds(this.#words(verb, args), options);
  }

  batch(...lines) {
    const script = `${this.paths[0]}.script`;
    writeFileSync(script, lines.flat().join('\n'));
    return this.run('batch', [script]);
  }

  /** It must fail, and commit nothing. */
  assertRefused(verb, args, message, expectedStatus = 3) {
    const generation = () => this.inspect((forest) => forest.generation);
    const before = generation();
    const { status, stderr } = this.attempt(verb, args);
    assert.match(stderr, message);
    assert.deepEqual([status, generation()], [expectedStatus, before]);
  }

  assertSound() {
    assertClean(this.paths);
  }

  inspect(look) {
    return withFileSystem({ paths: this.paths }, ({ forest }) => look(forest));
  }

  commit(change) {
    tamper(this.paths, (forest) => {
      const transaction = beginTransaction(forest);
      change(forest, transaction);
      transaction.commit();
    });
  }

  relocateAll(options) {
    this.commit((forest, transaction) => relocateGroups(transaction, [...forest.volume.chunks], options));
  }

  /** What all subvolumes together point at. What they share counts once. */
  usage() {
    const [blocks, data] = [new Set(), new Map()];
    this.inspect((forest) => {
      for (const { id } of listSubvolumes(forest)) {
        for (const block of forest.tree(id).walk()) {
          blocks.add(block.address);
          if (block.level === 0)
            forEachPointer(block, { tree: id }, ({ address, length }) => data.set(address, length));
        }
      }
    });
    return { fileTreeBlocks: blocks.size, dataBytes: [...data.values()].reduce((sum, length) => sum + length, 0) };
  }
}

export function extentsOf(forest, path) {
  const { subvolume, inode } = new FileSystem(forest).resolve(path);
  return [...storedExtents(subvolume, inode)];
}

const times = (count, line) => Array.from({ length: count }, (_, index) => line(index));

/** Enough files for a tree of three levels with 4 KiB blocks, and each fourth with an extent of its own. */
export function filling(bench, folder, count = 700) {
  const [small, large] = [bench.local('x'.repeat(900)), bench.local(noise(5000))];
  return times(count, (index) => `put ${index % 4 === 0 ? large : small} ${folder}/f${index}`);
}

/** /a, its snapshot /b and that one's snapshot /c, each edited. `between` goes between the steps. */
export function snapshotChain(bench, between = []) {
  const patch = bench.local(noise(4096, 1));
  const edits = (folder, step) => times(20, (index) => `put --offset 0 ${patch} ${folder}/f${index * step}`);
  const steps = [
    ['subvolume create /a', ...filling(bench, '/a')],
    ['subvolume snapshot /a /b'],
    edits('/b', 32),
    ['subvolume snapshot /b /c'],
    [...edits('/a', 12), ...edits('/c', 20), 'rm /b/f4'],
    ['subvolume snapshot -r /c /frozen'],
  ];
  bench.batch(steps.flatMap((step) => [...step, ...between]));
}

/** Appends to two files in turn, so that each has `count` extents of one sector. */
export function fragments(bench, [first, second], count = 64) {
  return times(count, (index) => {
    const piece = bench.local(Buffer.alloc(4096, `piece ${index}\n`));
    return [first, second].map((path) => `put --offset ${index * 4096} ${piece} ${path}`);
  }).flat();
}

/** A large extent, shared in three ways, beyond 64 MiB; before it, room only in pieces. */
export function largeExtentBehindHoles(bench) {
  const filler = bench.local(noise(2 * MIB, 2));
  bench.batch(
    times(40, (index) => `put ${filler} /filler${index}`),
    ['subvolume create /s', `put ${bench.local(noise(12 * MIB, 3))} /s/large`, 'sync'],
    ['cp --source-offset 3M --offset 0 --length 5M /s/large /part', 'subvolume snapshot -r /s /frozen'],
    times(20, (index) => `rm /filler${2 * index}`),
  );
}
