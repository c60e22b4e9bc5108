// The process of resident.js. It takes the same bundle for each command as bin/run.js does.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { resolve } from 'node:path';

const bundleUrl = (name) => new URL(`../../dist/bundle/${name}.js`, import.meta.url);

function countOpenFiles() {
  return readdirSync('/dev/fd').filter((fd) => {
    const stats = statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false });
    return stats?.isFile() || stats?.isDirectory() || stats?.isBlockDevice();
  }).length;
}

process.on('message', async ({ args, cwd, from }) => {
  const own = bundleUrl(`only-${encodeURIComponent(args[0])}`);
  const { main } = await import(existsSync(own) ? own : bundleUrl('main'));
  process.chdir(resolve(from, cwd));
  process.argv.splice(2, Infinity, ...args);
  process.exitCode = 0;
  const before = countOpenFiles();
  await main();
  // What a command leaves open, with its locks, only the end of the process frees.
  if (countOpenFiles() > before) process.exit();
  process.send({ status: process.exitCode, signal: null });
});
