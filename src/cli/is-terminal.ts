import { fstatSync } from 'node:fs';
import { isatty } from 'node:tty';

/** In the bundle, a file or a pipe is told without loading `node:tty`, which brings all of Node's sockets along. */
export function isTerminal(fd: 1 | 2): boolean {
  return fstatSync(fd).isCharacterDevice() && isatty(fd);
}
