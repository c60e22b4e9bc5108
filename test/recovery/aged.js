// A file system with a past, made by btrkit. A file's text is its first line, as many times as that says.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { mkfs } from '../../dist/index.js';
import { edit } from '../support/edits.js';
import { seededRandom } from '../support/random.js';

const LINE_COUNTS = [1, 20, 60, 400, 1500];
const ROUNDS = 8;
/** The copies of the `earlier` state are taken so many rounds before the end. */
const LATE_ROUNDS = 3;

export function isWholeText(text) {
  return text !== '' && text === text.slice(0, text.indexOf('\n') + 1).repeat(parseInt(text) || 0);
}

export function copyImages(paths, suffix) {
  return paths.map((path) => {
    execFileSync('cp', ['--sparse=always', path, path + suffix]);
    return path + suffix;
  });
}

/** Each round is a commit that makes, rewrites, renames and removes files. `files` are the last texts, by path. */
export function agedImages(folder, { devices = 1, compress, ...options } = {}, seed = 1) {
  const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index}.img`));
  mkfs(paths, { size: 128 << 20, nodeSize: 4096, ...options });
  const random = seededRandom(seed);
  const files = new Map();
  let [count, earlier] = [0, undefined];
  for (let round = 0; round < ROUNDS; round++) {
    if (round === ROUNDS - LATE_ROUNDS) earlier = copyImages(paths, '.earlier');
    edit(paths, (image) => {
      const write = (path) => {
        const lines = LINE_COUNTS[random(LINE_COUNTS.length)];
        files.set(path, `${lines} ${path} ${round}\n`.repeat(lines));
        image.writeFile(path, files.get(path), { compress });
      };
      if (round === 0) for (const name of ['/system', '/home']) image.createSubvolume(name);
      if (round === 3) image.snapshot('/system', '/snapshot', { readOnly: true });
      for (const path of [...files.keys()].filter(() => random(12) === 0)) {
        const [text, turn] = [files.get(path), random(4)];
        if (turn < 2) files.delete(path);
        if (turn === 0) image.unlink(path);
        else if (turn === 1) image.rename(path, files.set(`${path}r`, text) && `${path}r`);
        else write(path);
      }
      for (const parent of [`/system/d${round}`, `/home/d${round}`]) {
        image.mkdir(parent);
        for (let made = 0; made < 20; made++) write(`${parent}/f${count++}`);
      }
    });
  }
  return { paths, earlier, files };
}
