// Writes a tar to standard output: many-files-tar.js COUNT FILES_PER_FOLDER SIZE. One file in ten has SIZE bytes, and
// the rest are empty. It stands in for folders with more files than a tmpfs has inodes.
import { once } from 'node:events';
import { Header } from 'tar';

const [count, perFolder, tenthSize] = process.argv.slice(2).map(Number);
const BATCH = 2000;
const BLOCK = 512;
const data = Buffer.alloc(Math.ceil(tenthSize / BLOCK) * BLOCK).fill('btrkit', 0, tenthSize);

for (let first = 0; first < count; first += BATCH) {
  const blocks = [];
  for (let number = first; number < Math.min(first + BATCH, count); number++) {
    const path = `folder-${Math.floor(number / perFolder)}/file-${number}`;
    const size = number % 10 === 0 ? tenthSize : 0;
    const header = new Header({ path, type: 'File', mode: 0o644, uid: 0, gid: 0, size, mtime: new Date(0) });
    const block = Buffer.allocUnsafe(BLOCK).fill(0);
    header.encode(block);
    blocks.push(...(size > 0 ? [block, data] : [block]));
  }
  if (!process.stdout.write(Buffer.concat(blocks))) await once(process.stdout, 'drain');
}
process.stdout.write(Buffer.alloc(2 * BLOCK));
