import { isatty } from 'node:tty';
import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';

import { withImageNamed } from '../cli/advice.js';
import { openFileSystem } from '../cli/bases/reading-command.js';
import { command, ExitCode, exitWithDamage } from '../cli/command.js';
import { readingFlags } from '../cli/flags/file-flags.js';
import { imageArg, imageFlags, jsonFlag, REPEATED, threadsFlag } from '../cli/flags/image-flags.js';
import { FileReport } from '../cli/reports/file-report.js';
import { RestorePrinter } from '../cli/reports/restore-printer.js';
import { goOnWithoutReader, print, printBytes, printMessage } from '../cli/terminal/output.js';
import { display, parseDisplayed } from '../core/base/byte-string.js';
import { BtrkitError, UsageError } from '../core/base/errors.js';
import { withArchiveFile } from '../core/host/destination.js';
import { rehearseRestore } from '../core/ops/restore/rehearse.js';
import { Restore, RESUME_HINT } from '../core/ops/restore/restore.js';
import { notesOf } from '../core/recovery/notes.js';
import { PreviewSink } from '../core/transfer/folder/preview-sink.js';
import { TarSink } from '../core/transfer/tar/tar-sink.js';

/** `btrfs restore` needs these for what is always done here. */
const impliedFlags = {
  xattr: Flags.boolean({ char: 'x', hidden: true }),
  metadata: Flags.boolean({ char: 'm', hidden: true }),
  symlinks: Flags.boolean({ char: 'S', hidden: true, aliases: ['symlink'] }),
  'ignore-errors': Flags.boolean({ char: 'i', hidden: true }),
};

export default command({
  summary: 'Copy the files of an image into a folder or a tar archive',
  description: `Brings back everything: owners, modes, times, links, special files, extended attributes, ACLs and holes. What you may not set is summed up in one line, and is no failure.

Where tree blocks or superblocks are lost, it scans for what is left, and says why. Each file is counted as verified, unverified, older, partial or lost. What cannot be read is reported by path and byte range, the rest is restored, and the exit code is 1. No symlink is followed, and nothing is written outside TARGET. A file gets its name only when it is whole, and after an interruption the same command finishes the job.

Snapshots that are only an earlier state of something else are left out, and listed. The default subvolume, a snapshot that was written to, the newest received backup and whatever --path matches always come back.`,
  examples: [
    { description: 'Everything, snapshots too', command: 'btrkit restore -s disk.img rescued' },
    {
      description: 'One folder, and all PDF files',
      command: "btrkit restore disk.img rescued --path etc --path '**/*.pdf'",
    },
    {
      description: 'Keep owners and device nodes without root',
      command: 'btrkit restore --tar disk.img | zstd >disk.tar.zst',
    },
    { description: 'After rm -r', command: 'btrkit restore --deleted disk.img rescued --path home/me/photos' },
    { description: 'See what can be read', command: 'btrkit restore --dry-run disk.img' },
  ],
  args: {
    image: imageArg,
    target: Args.string({ description: 'a folder, which is created; with --tar a file, or - for standard output' }),
  },
  flags: {
    snapshots: Flags.boolean({ char: 's', summary: 'Restore all snapshots too' }),
    overwrite: Flags.boolean({ char: 'o', summary: 'Replace what TARGET already has' }),
    path: Flags.string({
      summary: 'Only paths that match, from the top, and what they hold; repeat for more',
      helpValue: 'GLOB',
      ...REPEATED,
    }),
    tar: Flags.boolean({ summary: 'Write a tar archive, to standard output if there is no TARGET' }),
    'dry-run': Flags.boolean({
      char: 'D',
      charAliases: ['n'],
      summary: 'List and verify what would be restored, and write nothing',
    }),
    deleted: Flags.boolean({ summary: 'Also bring back deleted files, folders and subvolumes, each at its last path' }),
    report: Flags.string({
      summary: 'Write a JSON line for each file: how far it can be trusted, and what it lacks',
      helpValue: 'FILE',
    }),
    verbose: Flags.boolean({ char: 'v', summary: 'List each path' }),
    ...impliedFlags,
    ...jsonFlag,
    ...threadsFlag,
    ...readingFlags,
    ...imageFlags,
  },
  run(context, { args, flags }) {
    const { observer, source } = context;
    const { tar, json, snapshots, overwrite, 'dry-run': isDryRun } = flags;
    const path = args.target === '-' ? undefined : args.target;
    const isPiped = path === undefined && !isDryRun;
    if (isPiped && !tar) throw new UsageError('there is no folder to restore to', 'Name one, or give --tar.');
    if (isPiped && (json || isatty(1))) {
      const obstacle = json ? 'standard output along with --json' : 'a terminal';
      throw new UsageError(`an archive cannot go to ${obstacle}`, 'Name a file for it, or use a pipe.');
    }
    if (isPiped) observer.yieldsToPipe = false;
    else if (!isDryRun) goOnWithoutReader();
    const say = isPiped ? printMessage : print;
    const sources = [...source.paths, ...(source.backing ?? [])];
    const destination = path === undefined ? undefined : { path, overwrite, sources };
    const selection = { snapshots, globs: (flags.path ?? []).map(parseDisplayed) };
    const subvolume = flags.subvol === undefined ? undefined : parseDisplayed(flags.subvol);
    const inputs = [sources, flags['scan-file'] ?? [], flags.map ?? []].flat();
    const report = flags.report === undefined ? undefined : context.own(new FileReport(flags.report, inputs));
    const fs = openFileSystem(context, flags, (plain) => rehearseRestore(plain, selection, subvolume));
    const style = {
      json,
      isDryRun,
      listsPaths: isDryRun || flags.verbose,
      isRecovered: notesOf(fs.forest) !== undefined,
      say,
    };
    const printer = new RestorePrinter(observer, style, report);
    const restore = new Restore(fs, selection, printer);
    const toArchive = (sink: (bytes: Buffer) => void): void => restore.to(new TarSink(sink, restore.onUnset));

    if (isDryRun) restore.to(new PreviewSink(tar ? undefined : destination));
    else if (!destination) toArchive(printBytes);
    else if (tar) withArchiveFile(destination, toArchive);
    else restore.toFolder(destination, { source, replay: !flags['no-replay'] }, flags.threads);

    const { snapshotsLeftOut, patterns } = restore.selection;
    report?.finish();
    printer.summarize(restore.tally, snapshotsLeftOut);
    const { entries, kept, done } = restore.tally;
    if (entries + kept + done === 0 && !flags.path && !flags.deleted && !json)
      say(withImageNamed('It is empty. If it was made over another file system, `btrkit scan` finds that.', source));
    if (patterns.unused.length > 0 && printer.problems.image === 0) {
      throw new BtrkitError(
        'ENOENT',
        `nothing matches --path ${patterns.unused.map(display).join(', ')}`,
        "A glob starts at the top; begin it with '**/' to match in any folder.",
      );
    }
    if (printer.problems.target > 0 && !isDryRun && !json)
      printMessage(`btrkit: the restore is unfinished. See to what could not be written. ${RESUME_HINT}`);
    if (printer.problems.target > 0) process.exitCode = ExitCode.COULD_NOT_RUN;
    else if (printer.problems.image > 0) exitWithDamage();
  },
});
