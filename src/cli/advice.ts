// Makes the commands that messages suggest ready to run: on the user's image, with the user's flags.
import { BtrkitError, DivergedError } from '../core/base/errors.js';
import { shellQuoted } from '../core/base/text.js';
import type { ImageSource, RecoveryOptions } from '../core/device/open-devices.js';
import type { Obstacle } from '../core/ops/check/report/obstacle.js';
import '../remedies.js';
import { NO_MAP } from './flags/image-flags.js';

/** The commands that advice names, each with the arguments that follow IMAGE. */
const OPERANDS = {
  check: '',
  'dump devices': '',
  'dump domain': '',
  'dump roots': '',
  'dump super': '',
  'dump tree': '',
  'dump zones': '',
  ls: '',
  replay: '',
  resize: 'SIZE',
  restore: 'FOLDER',
  scan: '',
  scrub: '',
  'subvolume delete': 'SUBVOLUME',
  'subvolume list': '',
  'subvolume set-default': 'SUBVOLUME',
  'zones reclaim': '',
};

/** These write, and so take no other start than the last commit. */
const WRITERS = /^(replay|resize|subvolume (delete|set-default)|undo|zones reclaim)\b/;
const SUGGESTION = new RegExp(`\`btrkit (${Object.keys(OPERANDS).join('|')})((?: -[-\\w]+(?: \\d+)?)*)\``, 'g');

function flag(name: string, value: string | number | boolean | undefined): string[] {
  return value === undefined || value === false ? [] : value === true ? [name] : [name, String(value)];
}

function startFlags(command: string, recovery: RecoveryOptions = {}): string[] {
  const { superblock, root, backup, chunkRoot, fsid, scanFile } = recovery;
  if (WRITERS.test(command) || command === 'dump super -a' || command === 'scan') return [];
  const scan = recovery.scan && /^(cat|check|ls|restore)/.test(command) && !command.includes('--scan');
  const ofCheck = command.startsWith('check') ? [...flag('--backup', backup), ...flag('--chunk-root', chunkRoot)] : [];
  return [
    ...flag('--super', superblock),
    ...(command.startsWith('dump super') ? [] : flag('--root', root)),
    ...ofCheck,
    ...flag('--fsid', fsid),
    ...flag('--scan-file', scanFile),
    ...flag('--scan', scan),
  ];
}

/** `command` has the words before IMAGE, and `operand` is what follows it. */
export function commandFor(command: string, source: ImageSource, operand = ''): string {
  const {
    paths: [image, ...others],
    partition,
    offset,
    direct,
    backing = [],
    maps = [],
    recovery,
  } = source;
  const words = [
    image.startsWith('-') ? `./${image}` : image,
    ...others.flatMap((path) => flag('--device', path)),
    ...backing.flatMap((path) => flag('--backing', path)),
    ...maps.flatMap((path) => flag('--map', path ?? NO_MAP)),
    ...flag('--partition', partition),
    ...flag('--image-offset', offset),
    ...flag('--direct', direct),
    ...startFlags(command, recovery),
  ];
  return `btrkit ${command} ${words.map(shellQuoted).join(' ')} ${operand}`.trimEnd();
}

/** Completes each command that a message names in backquotes. */
export function withImageNamed(message: string, source: ImageSource | undefined): string {
  if (!source) return message;
  return message.replace(
    SUGGESTION,
    (_, command: keyof typeof OPERANDS, flags: string) =>
      `\`${commandFor(command + flags, source, OPERANDS[command])}\``,
  );
}

/** The commands that save all that can be read: one, or one for each half of a mirror that grew apart. */
export function rescueCommands(
  source: ImageSource,
  { halves, isOutdated }: Pick<Obstacle, 'halves' | 'isOutdated'> = {},
): string[] {
  const recovery = { ...source.recovery, scan: isOutdated ?? source.recovery?.scan };
  if (!halves) return [commandFor('restore --snapshots', { ...source, recovery }, 'FOLDER')];
  return halves.map((names, index) => {
    const paths = source.paths.filter((path) => names.some((name) => name === path || name.startsWith(`${path} (`)));
    const maps = source.maps && paths.map((path) => source.maps?.[source.paths.indexOf(path)]);
    return commandFor('restore --snapshots', { ...source, paths, maps }, `FOLDER${index + 1}`);
  });
}

/** The error, with a hint that can be run as it stands. */
export function withRunnableHint(error: unknown, source: ImageSource | undefined): unknown {
  if (!source || !(error instanceof BtrkitError) || error.hint === undefined) return error;
  const rescues = error instanceof DivergedError ? rescueCommands(source, error) : [];
  const hint =
    rescues.length > 0 ? ['Save the files of each half:', ...rescues].join('\n  ') : withImageNamed(error.hint, source);
  return Object.assign(error, { hint });
}
