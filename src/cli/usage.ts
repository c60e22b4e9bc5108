// Turns oclif's complaints about a command line into a usage error with a next step.
import { existsSync } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';
import type { Command, Config } from '@oclif/core';
import { UsageError } from '../core/base/errors.js';
import { loadCatalogue } from './catalogue.js';

/** What people know from btrfs-progs and the shell, by the words that begin it. */
const KNOWN_AS: readonly (readonly [RegExp, string])[] = [
  [/^(fsck|btrfsck)\b/, 'check'],
  [/^rescue zero-log\b/, 'replay --discard'],
  [/^(repair|rescue)\b/, 'check --repair'],
  [/^(format|create)\b/, 'mkfs'],
  [/^(extract|recover|get|mount)\b/, 'restore'],
  [/^(fi\w* )?(df|du|usage)\b/, 'dump usage'],
  [/^(fi\w*|dev\w*) (show|usage)\b/, 'dump devices'],
  [/^fi\w* defrag/, 'defrag'],
  [/^fi\w* resize\b/, 'resize'],
  [/^fi\w* label\b/, 'label'],
  [/^(insp\S* )?dump-super\b|^info\b/, 'dump super'],
  [/^(insp\S* )?dump-tree\b/, 'dump tree'],
  [/^(insp\S* )?logical-resolve\b/, 'dump owner'],
  [/^(insp\S* )?inode-resolve\b/, 'dump paths'],
  [/^find-root\b/, 'dump roots'],
  [/^qgroup\b/, 'dump qgroups'],
  [/^zones (list|report|show)\b/, 'dump zones'],
  [/^(sub\w* )?snap/, 'subvolume snapshot'],
  [/^sub\w* (list|show|ls)\b/, 'subvolume list'],
  [/^rmdir\b/, 'rm -d'],
];

/** The command that the first words name, the longest that fits. */
function commandOf(config: Config, argv: readonly string[]): Command.Loadable | undefined {
  return config.findCommand(argv.slice(0, 2).join(':')) ?? config.findCommand(argv[0] ?? '');
}

async function suggestion(typed: (candidate: string) => string, candidates: string[]): Promise<string> {
  const { distance } = await import('fastest-levenshtein');
  const [best] = candidates
    .map((candidate) => ({ candidate, edits: distance(typed(candidate), candidate) }))
    .filter(({ candidate, edits }) => edits <= Math.max(2, candidate.length / 4) && edits < candidate.length)
    .sort((left, right) => left.edits - right.edits);
  return best ? `Did you mean \`${best.candidate}\`? ` : '';
}

async function unknownCommand(config: Config, argv: readonly string[]): Promise<UsageError> {
  if (argv[0].startsWith('-'))
    return new UsageError(`a command must come before ${argv[0]}`, '`btrkit --help` lists the commands.');
  const topic = config.findTopic(argv[0]) ? ` ${argv[0]}` : '';
  const names = config.commandIDs.map((id) => id.replace(':', ' '));
  const [, known] = KNOWN_AS.find(([words]) => words.test(argv.join(' '))) ?? [];
  const guess = known
    ? `Did you mean \`${known}\`? `
    : await suggestion((name) => argv.slice(0, name.split(' ').length).join(' '), names);
  return new UsageError(
    `there is no command "${argv.slice(0, topic ? 2 : 1).join(' ')}"`,
    `${guess}\`btrkit${topic} --help\` lists the commands.`,
  );
}

/** The parser's errors list the unknown flags, the surplus words, or the arguments that are missing. */
type ParserError = Error & { readonly flags?: string[]; readonly args?: (string | object)[] };

export async function usageError(argv: readonly string[], error: ParserError): Promise<UsageError> {
  const config = await loadCatalogue();
  const command = commandOf(config, argv);
  if (!command) return unknownCommand(config, argv);
  const help = `See \`btrkit ${command.id.replace(':', ' ')} --help\`.`;
  const unknownFlag = error.flags?.[0].split('=')[0];
  if (unknownFlag) {
    const flags = unknownFlag.startsWith('--') ? Object.keys(command.flags).map((name) => `--${name}`) : [];
    return new UsageError(
      `the flag ${unknownFlag} is not supported`,
      (await suggestion(() => unknownFlag, flags)) + help,
    );
  }
  const surplus = error.args?.[0];
  if (typeof surplus === 'string') {
    const advice =
      'device' in command.flags && existsSync(surplus) ? 'A further device needs --device before it. ' : '';
    return new UsageError(`unexpected argument: ${surplus}`, advice + help);
  }
  if (error.args?.length) {
    const args = Object.values(command.args).filter(({ required }) => required);
    // oclif fills the arguments after a list first, and so would call the SOURCE of `put IMAGE file` missing.
    const missing = args
      .slice(-error.args.length)
      .map(({ name, description }) => `${name.toUpperCase()} (${description})`);
    return new UsageError(`missing ${missing.join(' and ')}`, help);
  }
  return new UsageError(stripVTControlCharacters(error.message), error.message.includes('--help') ? undefined : help);
}
