import * as Errors from '@oclif/core/errors';
import { SessionCommand, sessionFlags, syntaxOf, type Verb, verbOf } from '../cli/bases/verb.js';
import { loadCommand } from '../cli/catalogue.js';
import { expectChange, noteDryRun } from '../cli/change-made.js';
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

export default class Batch extends SessionCommand {
  static override summary = 'Run a script of editing commands in one process';
  static override description =
    'Each line is a command that edits, without `btrkit` and IMAGE, or else `sync` (commit), `fsync PATH` (make that durable through the fsync log) or `powercut` (stop without a commit). The end of the script commits. After an error, only what was synced or fsynced stays. Words are quoted as in a shell, nothing is expanded, operators such as && are refused, and # starts a comment.';
  static override examples = [
    { description: 'Run a script', command: 'btrkit batch disk.img setup.txt' },
    {
      description: 'Make a crashed image',
      command: "printf 'touch /a\\nfsync /a\\npowercut\\n' | btrkit batch disk.img -",
    },
  ];
  static override args = {
    image: imageArg,
    script: localPathArg({ description: 'a text file, or - for standard input', required: true, ignoreStdin: true }),
  };
  static override flags = sessionFlags;

  private readonly verbs = new Map<string, Verb | undefined>();

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Batch);
    const script = new LocalStream(args.script);
    const steps: Step[] = [];
    for (const { number, words, unexpanded } of scriptLines(script.readAll(), script.name)) {
      for (const word of unexpanded)
        this.observer.warn(`${script.name}, line ${number}: ${word} is not expanded; quote it if it is meant as it is`);
      try {
        if (args.script === '-' && words[0] === 'put' && words.includes('-'))
          throw new UsageError('standard input holds the script, so `put` cannot read it');
        steps.push({ line: number, name: words[0], run: await this.compile(words) });
      } catch (error) {
        throw atLine(await this.explain(error, words), script.name, number);
      }
    }
    if (steps.length === 0) return this.observer.warn(`${script.name} holds no command`);
    goOnWithoutReader();
    const session = this.openSession(args.image, flags, { logs: steps.some(({ name }) => name === 'fsync') });
    for (const [index, { line, name, run }] of steps.entries()) {
      if (name === 'powercut') return noteDryRun();
      try {
        expectChange(`The changes that were synced up to line ${line} were made.`);
        run(session);
        session.boundMemory();
      } catch (error) {
        throw atLine(error, script.name, line);
      }
      this.observer.progress('Running script lines', index + 1, steps.length);
    }
    expectChange();
    if (steps.at(-1)?.name !== 'sync') session.commit();
    noteDryRun();
  }

  private async compile([name, ...words]: string[]): Promise<Step['run']> {
    if (name === 'sync' || name === 'powercut') {
      if (words.length > 0) throw new UsageError(`${name} takes no arguments`);
      return (session) => session.commit();
    }
    if (name === 'fsync') {
      const { args } = await parseWords(words, { args: { path: pathsArg } });
      return (session) => args.path.forEach((path) => session.fsync(session.fs.resolve(path)));
    }
    const isTopic = name === 'subvolume' && words.length > 0;
    const verb = await this.findVerb(isTopic ? `${name}:${words[0]}` : name);
    const { args, flags } = await parseWords(words.slice(Number(isTopic)), syntaxOf(verb));
    verb.validate?.({ args, flags });
    return (session) => verb.run(session, { args, flags })?.();
  }

  private async explain(error: unknown, words: string[]): Promise<unknown> {
    if (!(error instanceof Errors.CLIError)) return error;
    if (words[0] === 'fsync') return new UsageError('fsync takes one or more paths, and no flags');
    const { usageError } = await import('../cli/usage.js');
    return usageError(words, error);
  }

  private async findVerb(id: string): Promise<Verb> {
    if (!this.verbs.has(id)) this.verbs.set(id, verbOf(await loadCommand(id.split(':'))));
    const verb = this.verbs.get(id);
    if (verb) return verb;
    throw new UsageError(
      `"${id.replace(':', ' ')}" is not a command that a script can run`,
      'A line starts with a command that edits, such as put, and names no image; or with sync, fsync or powercut.',
    );
  }
}
