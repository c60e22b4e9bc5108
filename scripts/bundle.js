// Joins the command line and oclif into one file. Loading their 300 modules one by one takes four times as long as
// starting Node; the library and the worker threads go on using the single modules.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { build } from 'esbuild';

/** Loaded on first use, from node_modules. */
const EXTERNAL = ['ora', 'tar', 'typescript'];

/** Modules find their neighbours, and tell workers what to load, by their own place in dist. */
function keepModuleUrls(dist, folder) {
  return {
    name: 'keep-module-urls',
    setup({ onLoad }) {
      onLoad({ filter: /\.js$/ }, ({ path }) => {
        if (!path.startsWith(dist)) return undefined;
        const url = `new URL(${JSON.stringify(relative(folder, path))}, import.meta.url).href`;
        return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
      });
    },
  };
}

function licences(root, inputs) {
  const packages = new Set(inputs.map((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0]).filter(Boolean));
  return [...packages].sort().map((folder) => {
    const { name, license } = JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));
    const file = readdirSync(join(root, folder)).find((each) => /^licen[cs]e/i.test(each));
    return `${name} (${license})\n\n${file ? readFileSync(join(root, folder, file), 'utf8') : ''}`;
  });
}

/** Changes `manifest`, so that oclif finds each command in the bundle. */
export async function bundle(root, manifest) {
  const dist = join(root, 'dist');
  const folder = join(dist, 'bundle');
  const commands = Object.values(manifest.commands);
  const loaders = commands.map(({ id, relativePath }) => `'${id}': () => import('./${relativePath.join('/')}')`);
  const { metafile } = await build({
    stdin: {
      contents: `export { main } from './dist/cli/main.js'; export const commands = { ${loaders} };`,
      resolveDir: root,
    },
    absWorkingDir: root,
    outfile: join(folder, 'main.js'),
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: EXTERNAL,
    // What CommonJS modules expect to find.
    banner: {
      js: `import * as bundleModule from 'node:module';
const require = bundleModule.createRequire(import.meta.url), __dirname = require('node:url').fileURLToPath(new URL('.', import.meta.url));`,
    },
    plugins: [keepModuleUrls(dist, folder)],
    metafile: true,
    logLevel: 'error',
  });
  writeFileSync(
    join(folder, 'LICENSES.txt'),
    licences(root, Object.keys(metafile.inputs)).join(`\n${'-'.repeat(80)}\n`),
  );
  mkdirSync(join(folder, 'commands'));
  for (const command of commands) {
    command.relativePath = ['dist', 'bundle', 'commands', `${command.id.replace(':', '-')}.js`];
    const stub = `import { commands } from '../main.js';\nexport default (await commands['${command.id}']()).default;\n`;
    writeFileSync(join(root, ...command.relativePath), stub);
  }
}
