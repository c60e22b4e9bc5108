import { Flags } from '@oclif/core';
import { commandFor } from '../cli/advice.js';
import { openFileSystem } from '../cli/bases/reading-command.js';
import { command } from '../cli/command.js';
import { bytesArg, subvolFlag } from '../cli/flags/file-flags.js';
import { imageArg, imageFlags, jsonFlag } from '../cli/flags/image-flags.js';
import { timeJson, timeText } from '../cli/reports/file-details.js';
import { print, printJson } from '../cli/terminal/output.js';
import { display } from '../core/base/byte-string.js';
import { BtrkitError } from '../core/base/errors.js';
import { shellQuoted } from '../core/base/text.js';
import type { ImageSource } from '../core/device/open-devices.js';
import { listVersions, type Version } from '../core/ops/versions/versions.js';
function catCommand({ view, path, topId }: Version, source: ImageSource): string {
  const recovery = {
    ...source.recovery,
    root: view.root ?? source.recovery?.root,
    scan: !view.root && source.recovery?.scan,
  };
  const words = [
    ...(view.kind === 'committed' ? ['--no-replay'] : []),
    ...(topId === undefined ? [] : ['--subvol', String(topId)]),
    shellQuoted(display(path)),
  ];
  return commandFor('cat', { ...source, recovery }, words.join(' '));
}

function versionJson(version: Version, cat: string): object {
  const { view, node, path, topId, generation, state, isCurrent } = version;
  const { size, mtime } = node.item;
  return {
    generation: String(generation),
    mtime: timeJson(mtime),
    size: String(size),
    data: state,
    current: isCurrent,
    path: display(path),
    subvol: topId === undefined ? null : String(topId),
    root: view.root === undefined ? null : String(view.root),
    replay: view.kind !== 'committed',
    command: cat,
  };
}

function versionLine({ node: { item }, generation, state, isCurrent }: Version): string {
  const facts = [
    `modified ${timeText(item.mtime)} UTC`,
    `${item.size} bytes`,
    state,
    ...(isCurrent ? ['current'] : []),
  ];
  return `Generation ${generation}: ${facts.join(', ')}`;
}

export default command({
  summary: 'List the states of a file that snapshots and older trees still hold',
  description:
    'Looks for PATH in its subvolume, in all snapshots that are related to that, and under the backup roots. The file ' +
    'need not exist any more. States with the same contents and modification time are listed once, newest first, each ' +
    'with the command that prints it. Its data is "verified" by the checksums of its time, "unverified" if there are ' +
    'none, or "damaged", as when its space has been used again. With --json it prints one object a line.',
  examples: [
    { description: 'What is left of a file', command: 'btrkit versions disk.img /home/ann/thesis.tex' },
    { description: 'Search for older trees too', command: 'btrkit versions --scan disk.img /home/ann/thesis.tex' },
  ],
  args: {
    image: imageArg,
    path: bytesArg({ description: 'a file in the image, now or earlier', required: true }),
  },
  flags: {
    scan: Flags.boolean({ summary: 'Search the devices for older trees that no superblock names' }),
    ...jsonFlag,
    ...subvolFlag,
    ...imageFlags,
  },
  run(context, { args, flags }) {
    const versions = listVersions(openFileSystem(context, flags), args.path, { scans: flags.scan });
    if (versions.length === 0) {
      const message = `${display(args.path)}: no snapshot and no older tree has such a file`;
      throw new BtrkitError(
        'ENOENT',
        message,
        flags.scan ? { remedy: 'restore-deleted' } : 'Add --scan to search for older trees.',
      );
    }
    for (const version of versions) {
      const cat = catCommand(version, context.source);
      if (flags.json) printJson(versionJson(version, cat));
      else print(`${versionLine(version)}\n  ${cat}`);
    }
  },
});
