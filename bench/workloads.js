// The folders that the benchmark works on. Each is made once, and kept for later runs.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { btrkit, run } from './measure.js';

const LINUX_ARCHIVE = '/usr/src/linux-source-6.12.tar.xz';
const FILES_PER_FOLDER = 1000;
const TEXT = Buffer.from(Array.from({ length: 1300 }, (_, number) => number).join('\n'));

/** Makes `path` unless it is there. An interrupted attempt is not taken for the result. */
export function once(path, make) {
  if (!existsSync(path)) {
    const partial = `${path}.partial`;
    rmSync(partial, { recursive: true, force: true });
    make(partial);
    renameSync(partial, path);
  }
  return path;
}

export function linuxTree(work) {
  return once(join(work, 'linux'), (folder) => {
    if (!existsSync(LINUX_ARCHIVE)) throw new Error(`${LINUX_ARCHIVE} is missing: install linux-source-6.12`);
    mkdirSync(folder);
    execFileSync('tar', ['xf', LINUX_ARCHIVE, '--strip-components=1', '-C', folder]);
  });
}

/** Nine files in ten are empty, and the rest are under 5 KB. */
export function manyFiles(work, name, count) {
  return once(join(work, name), (top) => {
    for (let number = 0; number < count; number++) {
      const folder = join(top, `folder-${Math.floor(number / FILES_PER_FOLDER)}`);
      if (number % FILES_PER_FOLDER === 0) mkdirSync(folder, { recursive: true });
      writeFileSync(
        join(folder, `file-${number}`),
        TEXT.subarray(0, number % 10 === 0 ? 1 + ((number * 7919) % 4999) : 0),
      );
    }
  });
}

/** An image that btrfs-progs made from a folder. */
export function peerImage(folder) {
  return once(`${folder}.img`, (image) => {
    execFileSync('truncate', ['-s', '4G', image]);
    execFileSync('mkfs.btrfs', ['-q', '--rootdir', folder, image], { stdio: 'ignore' });
  });
}

/** An image that btrkit made, with room to spare. One file in ten has `tenthSize` bytes, and the rest are empty. */
export function manyFilesImage(work, count, perFolder, tenthSize = 0) {
  return once(join(work, `many-${count}-${perFolder}-${tenthSize}.img`), (image) => {
    const generator = fileURLToPath(new URL('many-files-tar.js', import.meta.url));
    const size = 2 ** 29 + count * 600 + count * Math.ceil(tenthSize / 8);
    const mkfs = btrkit('mkfs', '-m', 'single', '-b', String(size), '--from-tar', '-', image);
    run(pipeline([process.execPath, generator, count, perFolder, tenthSize], mkfs));
  });
}

export function pipeline(...commands) {
  const quoted = commands.map((words) => words.map((word) => `'${String(word).replaceAll("'", "'\\''")}'`).join(' '));
  return ['bash', '-o', 'pipefail', '-c', quoted.join(' | ')];
}

export function copyImage(source, target) {
  run(['cp', '--sparse=always', source, target]);
  return target;
}

/** A copy of an image, after a script of `btrkit batch`. */
export function editedImage(source, target, lines) {
  return once(target, (image) => {
    writeFileSync(`${target}.script`, lines.join('\n'));
    run(btrkit('batch', copyImage(source, image), `${target}.script`));
    rmSync(`${target}.script`);
  });
}
