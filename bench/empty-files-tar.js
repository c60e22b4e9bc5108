// Writes a tar of empty files to standard output: empty-files-tar.js COUNT FILES_PER_FOLDER.
// It stands in for folders with more files than a tmpfs has inodes.
import { once } from 'node:events';
import { Header } from 'tar';

const [count, perFolder] = process.argv.slice(2).map(Number);
const BATCH = 2000;

for (let first = 0; first < count; first += BATCH) {
  const blocks = Buffer.alloc(Math.min(BATCH, count - first) * 512);
  for (let number = first; number < Math.min(first + BATCH, count); number++) {
    const path = `folder-${Math.floor(number / perFolder)}/file-${number}`;
    new Header({ path, type: 'File', mode: 0o644, uid: 0, gid: 0, size: 0, mtime: new Date(0) }).encode(
      blocks,
      (number - first) * 512,
    );
  }
  if (!process.stdout.write(blocks)) await once(process.stdout, 'drain');
}
process.stdout.write(Buffer.alloc(1024));
