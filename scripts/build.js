// Compiles src to dist and writes the oclif manifest, which spares each run from loading every command.
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Plugin } from '@oclif/core';
import { build } from 'esbuild';
import { bundle } from './bundle.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const manifest = join(root, 'oclif.manifest.json');
const sources = readdirSync(join(root, 'src'), { recursive: true });

rmSync(join(root, 'dist'), { recursive: true, force: true });
rmSync(manifest, { force: true });
await build({
  entryPoints: sources.filter((path) => /(?<!\.d)\.ts$/.test(path)).map((path) => join(root, 'src', path)),
  outbase: join(root, 'src'),
  outdir: join(root, 'dist'),
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
});
await bundle(root);

const plugin = new Plugin({
  root,
  type: 'core',
  ignoreManifest: true,
  errorOnManifestCreate: true,
  respectNoCacheDefault: true,
});
await plugin.load();
writeFileSync(manifest, JSON.stringify(plugin.manifest));
