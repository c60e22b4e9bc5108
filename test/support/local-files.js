// Looks at a local folder with nothing but Node.
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';

/** By path from `top`, as byte strings: a file's text, `-> TARGET` for a symlink, `/` for a folder, else `special`. */
export function contentsOf(top, path = '') {
  const contents = {};
  for (const name of readdirSync(Buffer.from(`${top}/${path}`, 'latin1'), 'latin1')) {
    const local = Buffer.from(`${top}/${path}${name}`, 'latin1');
    const stats = lstatSync(local);
    if (stats.isDirectory()) Object.assign(contents, { [path + name]: '/' }, contentsOf(top, `${path}${name}/`));
    else if (stats.isSymbolicLink()) contents[path + name] = `-> ${readlinkSync(local, 'latin1')}`;
    else contents[path + name] = stats.isFile() ? readFileSync(local, 'latin1') : 'special';
  }
  return contents;
}
