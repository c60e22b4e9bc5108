// The commands that there are: the files under src/commands.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Config, settings } from '@oclif/core';
import type { CommandClass } from './command.js';

const NAME = /^[a-z][a-z-]*$/;

/** oclif's list of them all, for help and for usage errors. It takes as long to load as a small job takes to run. */
export function loadCatalogue(): Promise<Config> {
  settings.enableAutoTranspile = false;
  const root = fileURLToPath(new URL('../..', import.meta.url));
  return Config.load({ root, userPlugins: false, devPlugins: false });
}

/** The command with exactly this name, such as `['dump', 'tree']`. */
export async function loadCommand(name: readonly string[]): Promise<CommandClass | undefined> {
  if (!name.every((word) => NAME.test(word))) return undefined;
  const file = new URL(`../commands/${name.join('/')}.js`, import.meta.url);
  if (!existsSync(file)) return undefined;
  return ((await import(file.href)) as { default: CommandClass }).default;
}
