// The commands that there are: the files under src/commands.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Config } from '@oclif/core';
import type { Runnable } from './command.js';

const NAME = /^[a-z][a-z-]*$/;

/** oclif's list of them all, for help and for usage errors. It takes as long to load as a small job takes to run. */
export async function loadCatalogue(): Promise<Config> {
  const { Config, settings } = await import('@oclif/core');
  settings.enableAutoTranspile = false;
  return Config.load({ root: fileURLToPath(import.meta.url), userPlugins: false, devPlugins: false });
}

/** The command with exactly this name, such as `['dump', 'tree']`. */
export async function loadCommand(name: readonly string[]): Promise<Runnable | undefined> {
  if (!name.every((word) => NAME.test(word))) return undefined;
  const path = name.join('/');
  if (!existsSync(new URL(`../commands/${path}.js`, import.meta.url))) return undefined;
  // By this pattern esbuild puts every command in the bundle.
  return ((await import(`../commands/${path}.js`)) as { default: Runnable }).default;
}
