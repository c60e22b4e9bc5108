// Writes the manual pages from the commands' own help. With --check it only fails if they are stale.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Config } from '@oclif/core';
import '../dist/remedies.js';
import { worded } from '../dist/core/base/remedy.js';
import { PROBLEMS } from '../dist/core/ops/check/report/problems.js';
import { bold, definition, escape, page, paragraphs } from './roff.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const config = await Config.load(root);
const commands = config.commands.filter(({ hidden }) => !hidden).sort((left, right) => (left.id < right.id ? -1 : 1));

const EXIT_CODES = [
  definition('0', 'Done: the file system is clean, or was wholly repaired.'),
  definition('1', 'Damage was found, or remains.'),
  definition('2', 'Wrong usage.'),
  definition('3', 'The command could not run.'),
];

const wordsOf = ({ id }) => id.replace(':', ' ');
const pageName = ({ id }) => `btrkit-${id.replace(':', '-')}`;
const argumentName = ({ name, multiple }) => name.toUpperCase() + (multiple ? '...' : '');

function flagEntry({ name, char, aliases = [], type, helpValue, options, summary, description }) {
  const names = [...(char ? [`-${char}`] : []), ...[name, ...aliases].map((each) => `--${each}`)].map(bold).join(', ');
  const value = type === 'option' ? ` \\fI${escape(String(helpValue ?? options?.join('|') ?? 'VALUE'))}\\fR` : '';
  return definition(names + value, [summary, description].filter(Boolean).join('\n\n'));
}

function commandPage(command) {
  const args = Object.values(command.args);
  // An alias gives way to a flag of that name.
  const flags = Object.values(command.flags)
    .filter(({ hidden }) => !hidden)
    .map((flag) => ({ ...flag, aliases: flag.aliases?.filter((alias) => !(alias in command.flags)) }));
  const usage = args.map((arg) => (arg.required ? argumentName(arg) : `[${argumentName(arg)}]`));
  const groups = [...new Set(flags.map(({ helpGroup }) => helpGroup))];
  const options = groups.map((group) => [
    group ? `${group} OPTIONS` : 'OPTIONS',
    flags.filter(({ helpGroup }) => helpGroup === group).map(flagEntry),
  ]);
  if (!command.examples?.length) throw new Error(`btrkit ${wordsOf(command)} has no example`);
  return page(pageName(command), 1, command.summary, {
    SYNOPSIS: [
      [bold(`btrkit ${wordsOf(command)}`), ...(flags.length > 0 ? ['[OPTIONS]'] : []), ...usage.map(escape)].join(' '),
    ],
    DESCRIPTION: [paragraphs(command.description ?? command.summary)],
    ARGUMENTS: args.map((arg) =>
      definition(bold(argumentName(arg)), [arg.description, arg.options?.join(', ')].filter(Boolean).join(': ')),
    ),
    ...Object.fromEntries(options),
    EXAMPLES: command.examples.map(
      ({ description, command: line }) =>
        `.PP\n${escape(description)}:\n.IP\n.nf\n${escape(line.replaceAll('<%= config.bin %>', 'btrkit'))}\n.fi`,
    ),
    'EXIT STATUS': EXIT_CODES,
    'SEE ALSO': [`${bold('btrkit')}(1)`],
  });
}

function mainPage() {
  return page('btrkit', 1, 'offline toolkit for btrfs images and devices', {
    SYNOPSIS: [`${bold('btrkit')} COMMAND IMAGE [ARGUMENTS]`],
    DESCRIPTION: [
      paragraphs(`btrkit formats, checks, repairs, reads and writes btrfs, with no mount, no kernel module and no root.

Reading commands open the image read-only and show it as a mount would, with the fsync log replayed in memory. \`dump\` shows what is on disk. Each writing command is one transaction, and replays the log first.

Paths in an image start at the top-level subvolume. In names, \\xNN stands for a control character or a byte that is no UTF-8, and \\\\ for a backslash, both in what is printed and in what is typed.

Each command has a page of its own, such as \`btrkit-dump-tree\`(1).`),
    ],
    COMMANDS: commands.map((command) => definition(bold(wordsOf(command)), command.summary)),
    ENVIRONMENT: [
      definition(bold('NO_COLOR'), 'Turns colour off.'),
      definition(bold('SOURCE_DATE_EPOCH'), 'With -U, makes `mkfs` reproducible.'),
      definition(bold('BTRKIT_DEBUG'), 'Adds a stack trace to an internal error.'),
    ],
    'EXIT STATUS': EXIT_CODES,
    'SEE ALSO': [`${bold('btrkit-problems')}(7), ${bold('btrfs')}(5)`],
  });
}

function problemsPage() {
  const entries = Object.entries(PROBLEMS).map(([code, { severity, title, explanation, repair }]) =>
    definition(`${bold(code)} (${severity})`, `${title}. ${explanation}\n\nRepair: ${worded(repair)}`),
  );
  return page('btrkit-problems', 7, 'what btrkit check can find', {
    DESCRIPTION: [
      paragraphs(
        'Each finding of `btrkit check` has one of these codes, which are stable. `damage` is known to be wrong, and `unverified` could not be looked at: both make check exit with 1. A `warning` is a harmless leftover.',
      ),
    ],
    PROBLEMS: entries,
    'SEE ALSO': [`${bold('btrkit-check')}(1)`],
  });
}

const pages = new Map([
  ['btrkit-problems.7', problemsPage()],
  ['btrkit.1', mainPage()],
  ...commands.map((command) => [`${pageName(command)}.1`, commandPage(command)]),
]);
const folder = join(root, 'man');
// npm links only the pages that package.json lists one by one.
const listed = [...pages.keys()].sort().map((name) => `man/${name}`);
const packagePath = join(root, 'package.json');
const packageJson = JSON.parse(readFileSync(packagePath, 'utf8'));

if (process.argv.includes('--check')) {
  const isCurrent = (name) =>
    existsSync(join(folder, name)) && readFileSync(join(folder, name), 'utf8') === pages.get(name);
  const stale = [...new Set([...pages.keys(), ...readdirSync(folder)])].filter((name) => !isCurrent(name));
  if (String(packageJson.man) !== String(listed)) stale.push('their list in package.json');
  if (stale.length > 0) {
    console.error(`These manual pages are stale; run \`npm run man\`: ${stale.join(', ')}`);
    process.exitCode = 1;
  }
} else {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [name, text] of pages) writeFileSync(join(folder, name), text);
  writeFileSync(packagePath, `${JSON.stringify({ ...packageJson, man: listed }, null, 2)}\n`);
}
