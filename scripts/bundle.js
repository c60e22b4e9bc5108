// Bundles the command line with oclif: loading their several hundred modules one by one takes many times as long as
// starting Node. The library uses the single modules.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';

/** Reading the code of all commands would be much of the time that these take. */
const OWN_BUNDLES = ['ls', 'cat', 'stat', 'put', 'check', 'scrub', 'replay', 'scan'];

/** Leaves out the other commands, and what of oclif is needed only for help and usage errors. */
function only(dist, name) {
  const commands = join(dist, 'commands');
  return {
    name: 'only-one-command',
    setup({ onLoad, onResolve }) {
      onResolve({ filter: /^@oclif\/core$/ }, () => ({ external: true }));
      onLoad({ filter: /\/commands\// }, ({ path }) =>
        path.startsWith(commands) && path !== join(commands, `${name}.js`) ? { contents: '' } : undefined,
      );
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

/** What worker threads load. Each is named by a URL beside the code that asks for it, and so lies beside the bundle. */
function workerModules(dist, modules) {
  return modules.filter((path) => {
    const text = readFileSync(join(dist, path), 'utf8');
    const isJob = /^const job =/m.test(text);
    if (isJob && !text.includes(`new URL("./${basename(path)}"`))
      throw new Error(`${path}: moduleUrl must name this file`);
    return isJob || basename(path) === 'worker-main.js';
  });
}

export async function bundle(root) {
  const dist = join(root, 'dist');
  const modules = readdirSync(dist, { recursive: true }).filter((path) => path.endsWith('.js'));
  const options = {
    absWorkingDir: dist,
    outdir: 'bundle',
    entryNames: '[name]',
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: ['ora', 'typescript'],
    legalComments: 'none',
    // Half the text to read at each start. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 500,
    metafile: true,
    logLevel: 'error',
  };
  await build({ ...options, entryPoints: workerModules(dist, modules), splitting: true });
  // Whole files, since Node takes longer over many chunks than over code that never runs.
  const commandLine = {
    ...options,
    entryPoints: ['cli/main.js'],
    // That check would look at our package.json for oclif's own, and only cost time.
    define: { 'process.env.OCLIF_DISABLE_ENGINE_WARNING': '"1"' },
    // oclif is CommonJS, and requires Node's modules.
    banner: {
      js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
    },
  };
  const [{ metafile }] = await Promise.all([
    build(commandLine),
    ...OWN_BUNDLES.map((name) => build({ ...commandLine, entryNames: `only-${name}`, plugins: [only(dist, name)] })),
  ]);
  writeFileSync(
    join(dist, 'bundle', 'LICENSES.txt'),
    licences(dist, Object.keys(metafile.inputs)).join(`\n${'-'.repeat(80)}\n`),
  );
}
