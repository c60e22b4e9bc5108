// Joins the command line and oclif into the one file that src/bundle loads. The library uses the single modules.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** What load.cts hands to the bundle. */
const PARAMETERS = 'require, importPackage, distUrl, __dirname';

/** Modules find their neighbours, and tell workers what to load, by their own place in dist. */
function adaptModules(dist) {
  const adapt = (path) =>
    readFileSync(path, 'utf8')
      .replace('new URL("./worker-main.js", import.meta.url)', 'new URL("bundle/worker.cjs", distUrl)')
      .replaceAll('import.meta.url', `(distUrl + ${JSON.stringify(relative(dist, path))})`)
      .replaceAll('import("ora")', 'importPackage("ora")');
  return {
    name: 'adapt-modules',
    setup({ onLoad }) {
      onLoad({ filter: /\.js$/ }, ({ path }) => (path.startsWith(dist) ? { contents: adapt(path) } : undefined));
    },
  };
}

/**
 * oclif loads all of its parts at once, and with them Node's streams, sockets and terminals. TypeScript has named each
 * of its imports NAME_1 and only ever takes members of it, so the `require` can move to where it is needed.
 */
const requireOclifOnUse = {
  name: 'require-oclif-on-use',
  setup({ onLoad }) {
    onLoad({ filter: /@oclif\/core\/lib\/.*\.js$/ }, ({ path }) => {
      const imports = new Map();
      const rest = readFileSync(path, 'utf8').replace(
        /^(?:const|var) (\w+_\d) = ((?:__import\w+\()?require\("[^"]+"\)\)?);$/gm,
        (_, name, loading) => {
          imports.set(name, `(${name} ??= ${loading}).`);
          return `var ${name};`;
        },
      );
      return { contents: rest.replace(/(?<![\w.])(\w+_\d)\./g, (use, name) => imports.get(name) ?? use) };
    });
  },
};

function licences(root, inputs) {
  const packages = new Set(inputs.map((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0]).filter(Boolean));
  return [...packages].sort().map((folder) => {
    const { name, license } = JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));
    const file = readdirSync(join(root, folder)).find((each) => /^licen[cs]e/i.test(each));
    return `${name} (${license})\n\n${file ? readFileSync(join(root, folder, file), 'utf8') : ''}`;
  });
}

export async function bundle(root) {
  const dist = join(root, 'dist');
  const isJob = (path) => readFileSync(join(dist, path), 'utf8').includes('moduleUrl: import.meta.url');
  const loadedByUrl = readdirSync(dist, { recursive: true }).filter(
    (path) => path.endsWith('.js') && (path.startsWith('commands') || isJob(path)),
  );
  const loaders = ['cli/main.js', 'core/base/worker-main.js', ...loadedByUrl.sort()].map(
    (path) => `'${path}': () => require('./${path}')`,
  );
  const { metafile } = await build({
    stdin: { contents: `export const modules = { ${loaders} };`, resolveDir: dist },
    absWorkingDir: root,
    outfile: join(dist, 'bundle', 'btrkit.cjs'),
    bundle: true,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    // oclif imports commands by their URLs, and so asks the `require` of load.cts for them.
    supported: { 'dynamic-import': false },
    external: ['./blake2b.js', 'typescript'],
    legalComments: 'none',
    // Half the text to read at each start. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 500,
    // That check would look at our package.json for oclif's own, and only cost time.
    define: { 'process.env.OCLIF_DISABLE_ENGINE_WARNING': '"1"' },
    banner: { js: `(function (${PARAMETERS}) { const module = {};` },
    footer: { js: 'return module.exports; })' },
    plugins: [adaptModules(dist), requireOclifOnUse],
    metafile: true,
    logLevel: 'error',
  });
  writeFileSync(
    join(dist, 'bundle', 'LICENSES.txt'),
    licences(root, Object.keys(metafile.inputs)).join(`\n${'-'.repeat(80)}\n`),
  );
  execFileSync(process.execPath, [fileURLToPath(new URL('warm-up.js', import.meta.url))], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
}
