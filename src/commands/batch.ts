import * as Errors from '@oclif/core/errors';
import { sessionFlags, sessionFor, type Verb } from '../cli/bases/verb.js';
import { loadCommand } from '../cli/catalogue.js';
import { expectChange, noteDryRun } from '../cli/change-made.js';
import { command } from '../cli/command.js';
import { localPathArg, pathsArg } from '../cli/flags/file-flags.js';
import { imageArg } from '../cli/flags/image-flags.js';
import { parseWords } from '../cli/parse-words.js';
import { atLine, scriptLines } from '../cli/script.js';
import { goOnWithoutReader } from '../cli/terminal/output.js';
import { UsageError } from '../core/base/errors.js';
import { LocalStream } from '../core/host/local-stream.js';
import type { Session } from '../core/session/session.js';

interface Step {
  readonly line: number;
  readonly name: string;
  run(session: Session): void;
}

const verbs = new Map<string, Verb | undefined>();

async function compile([name, ...words]: string[]): Promise<Step['run']> {
  if (name === 'sync' || name === 'powercut') {
    if (words.length > 0) throw new UsageError(`${name} takes no arguments`);
    return (session) => session.commit();
  }
  if (name === 'fsync') {
    const { args } = await parseWords(words, { args: { path: pathsArg } });
    return (session) => args.path.forEach((path) => session.fsync(session.fs.resolve(path)));
  }
  const isTopic = name === 'subvolume' && words.length > 0;
  const verb = await findVerb(isTopic ? `${name}:${words[0]}` : name);
  const { args, flags } = await parseWords(words.slice(Number(isTopic)), verb);
  verb.validate?.({ args, flags });
  return (session) => verb.run(session, { args, flags })?.();
}

async function explain(error: unknown, words: string[]): Promise<unknown> {
  if (!(error instanceof Errors.CLIError)) return error;
  if (words[0] === 'fsync') return new UsageError('fsync takes one or more paths, and no flags');
  const { usageError } = await import('../cli/usage.js');
  return usageError(words, error);
}

async function findVerb(id: string): Promise<Verb> {
  if (!verbs.has(id)) verbs.set(id, ((await loadCommand(id.split(':'))) as { verb?(): Verb } | undefined)?.verb?.());
  const verb = verbs.get(id);
  if (verb) return verb;
  throw new UsageError(
    `"${id.replace(':', ' ')}" is not a command that a script can run`,
    'A line starts with a command that edits, such as put, and names no image; or with sync, fsync or powercut.',
  );
}

export default command({
  summary: 'Run a script of editing commands in one process',
  description:
    'Each line is a command that edits, without `btrkit` and IMAGE, or else `sync` (commit), `fsync PATH` (make that durable through the fsync log) or `powercut` (stop without a commit). The end of the script commits. After an error, only what was synced or fsynced stays. Words are quoted as in a shell, nothing is expanded, operators such as && are refused, and # starts a comment.',
  examples: [
    { description: 'Run a script', command: 'btrkit batch disk.img setup.txt' },
    {
      description: 'Make a crashed image',
      command: "printf 'touch /a\\nfsync /a\\npowercut\\n' | btrkit batch disk.img -",
    },
  ],
  args: {
    image: imageArg,
    script: localPathArg({ description: 'a text file, or - for standard input', required: true }),
  },
  flags: sessionFlags,
  async run(context, { args, flags }) {
    const { observer } = context;
    const script = new LocalStream(args.script);
    const steps: Step[] = [];
    for (const { number, words, unexpanded } of scriptLines(script.readAll(), script.name)) {
      for (const word of unexpanded)
        observer.warn(`${script.name}, line ${number}: ${word} is not expanded; quote it if it is meant as it is`);
      try {
        if (args.script === '-' && words[0] === 'put' && words.includes('-'))
          throw new UsageError('standard input holds the script, so `put` cannot read it');
        steps.push({ line: number, name: words[0], run: await compile(words) });
      } catch (error) {
        throw atLine(await explain(error, words), script.name, number);
      }
    }
    if (steps.length === 0) return observer.warn(`${script.name} holds no command`);
    goOnWithoutReader();
    const session = sessionFor(context, flags, { logs: steps.some(({ name }) => name === 'fsync') });
    for (const [index, { line, name, run }] of steps.entries()) {
      if (name === 'powercut') return noteDryRun();
      try {
        expectChange(`The changes that were synced up to line ${line} were made.`);
        run(session);
        session.boundMemory();
      } catch (error) {
        throw atLine(error, script.name, line);
      }
      observer.progress('Running script lines', index + 1, steps.length);
    }
    expectChange();
    if (steps.at(-1)?.name !== 'sync') session.commit();
    noteDryRun();
  },
});
