import type { Interfaces } from '@oclif/core';
import * as Parser from '@oclif/core/parser';

/** oclif's parser, but a flag's refusal of its value stays one line: oclif would put lines of its own around it. */
export async function parseWords<Flags extends object, Args extends object>(
  words: string[],
  syntax: Interfaces.Input<Flags, object, Args>,
): Promise<Interfaces.ParserOutput<Flags, object, Args>> {
  const messages = new Map<unknown, string>();
  const flags = Object.entries((syntax.flags ?? {}) as Interfaces.FlagInput).map(([name, flag]) => {
    async function parse(...values: [never, never, never]): Promise<unknown> {
      try {
        return await flag.parse(...values);
      } catch (error) {
        messages.set(error, `--${name}: ${(error as Error).message}`);
        throw error;
      }
    }
    return [name, { ...flag, parse }];
  });
  // oclif would take a missing argument from standard input.
  for (const arg of Object.values((syntax.args ?? {}) as Interfaces.ArgInput)) arg.ignoreStdin = true;
  try {
    const { args, strict, '--': dashes } = syntax;
    return await Parser.parse(words, {
      args,
      strict,
      '--': dashes,
      flags: Object.fromEntries(flags) as typeof syntax.flags,
    });
  } catch (error) {
    if (error instanceof Error) error.message = messages.get(error) ?? error.message;
    throw error;
  }
}
