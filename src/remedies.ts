// The words for the core's remedies, on the command line and in the library. Importing this file sets them.
// cli/advice.ts completes each command in backquotes with the user's image.
import { type Listing, type Option, type PlainRemedy, type Remedy, setWording } from './core/base/remedy.js';
import { shellQuoted } from './core/base/text.js';

const SENTENCES: Record<PlainRemedy | Listing, string> = {
  check: 'Run `btrkit check` to see what is affected.',
  scrub: 'Run `btrkit scrub`.',
  repair: 'Run `btrkit check --repair` first.',
  'repair-before-replay':
    'The file system itself is damaged: run `btrkit check --repair`, which keeps what the log holds.',
  'salvage-log': '`btrkit replay --salvage` applies all that is sound; `btrkit replay --discard` drops the log.',
  'heal-device': '`btrkit scrub --repair` brings it up to date.',
  'remove-unreadable': 'Run `btrkit scrub` to find all such files, and remove them first.',
  'rescue-files': '`btrkit restore --snapshots` saves all that can be read.',
  'restore-deleted': '`btrkit restore --deleted` brings back what is left of deleted files and subvolumes.',
  'scan-disks': '`btrkit scan` lists each btrfs of which anything is left.',
  grow: 'Remove files, or make room with `btrkit resize`.',
  shrink: 'Shrink it first, with `btrkit resize`.',
  'reclaim-zones': 'Remove files, or win back unusable space with `btrkit zones reclaim --threshold 10`.',
  'reclaim-soon': 'Run `btrkit zones reclaim` while it has room to work.',
  'delete-snapshot': 'Delete a snapshot first, with `btrkit subvolume delete`.',
  'delete-nested': 'It holds other subvolumes. Delete those first, or give --recursive.',
  'change-default': 'Run `btrkit subvolume set-default` first.',
  'change-attributes': 'See `btrkit chattr`.',
  reflink: 'Use `btrkit cp`, which shares the data, or a symlink.',
  format: '`btrkit mkfs` makes a file system in it.',
  'format-from-files': 'Copy the files instead: `btrkit restore`, then `btrkit mkfs --rootdir`.',
  'init-zones': 'Save `blkzone report` of its drive there, or let `btrkit zones init` work it out.',
  'copy-drive': 'Work on an image of it, which `btrkit zones copy` makes.',
  'copy-domain': '`btrkit dump domain` tells ddrescue what to copy first.',
  'name-device': 'Name it with --device.',
  'name-devices': 'Name each further device with --device.',
  'do-without-device': 'If it is dead, `btrkit restore --scan` saves what the others have.',
  scan: 'Give --scan to look for what is left of it.',
  'name-backing': 'If you trust that name, give it with --backing.',
  'give-offset': 'If one starts further in, say where with --image-offset.',
  'whole-disk': 'If they hold nothing of value, give --image-offset 0.',
  'no-partition': 'Leave out --partition.',
  'no-direct': 'Leave out --direct.',
  'one-thread': 'Give --threads 1.',
  recurse: 'Add -r to include all that it holds.',
  force: 'Add --force to overwrite it.',
  overwrite: 'Give -o to overwrite it.',
  'print-anyway': '-F prints it anyway',
  'name-archive': 'Name a file for the archive, or leave out --tar.',
  'give-size': 'Give the size with -b.',
  'single-data': 'Use -d single.',
  'larger-nodes': 'Choose larger tree blocks with --nodesize.',
  'more-zones': 'Give a larger size with -b, or a smaller --zone-size.',
  'fewer-zones': 'Give a larger --zone-size.',
  subvolumes: 'Run `btrkit subvolume list` to see them.',
  trees: '`btrkit dump tree -r` lists its trees.',
  roots: '`btrkit dump roots` lists the roots that are left.',
  devices: '`btrkit dump devices` lists them.',
  zones: '`btrkit dump zones` shows the state of the zones.',
  superblock: '`btrkit dump super` still works.',
  superblocks: '`btrkit dump super -a` shows what is left.',
  features: '`btrkit mkfs -O list-all` lists the features.',
};

const FLAGS: Record<Option, string> = {
  rootdir: '--rootdir',
  tar: '--from-tar',
  subvolumes: '--subvol',
  newSubvolumes: '--make-subvol',
  inodeFlags: '--inode-flags',
  deviceUuid: '--device-uuid',
  shrink: '--shrink',
  sectorSize: '--sectorsize',
  zoned: '-O zoned',
  zoneSize: '--zone-size',
  zoneCapacity: '--zone-capacity',
  maxActiveZones: '--max-active-zones',
  conventionalZones: '--conventional-zones',
};

function sentenceFor(step: Remedy): string {
  switch (step.remedy) {
    case 'list':
      return SENTENCES[step.what];
    case 'restore-subvolume':
      return `\`btrkit restore --subvol ${step.id}\` copies out what is left of it.`;
    case 'choose-fsid':
      return `If you mean to bring back ${step.fsid}, give --fsid ${step.fsid}. ${SENTENCES['scan-disks']}`;
    case 'finish-scan':
      return `\`btrkit scan\` with --save ${shellQuoted(step.path)} goes on with it.`;
    case 'try-superblock':
      return `To try it, give --super ${step.copy}.`;
    case 'choose-partition':
      return `Choose one with --partition N${step.orWholeDisk ? ', or that of the whole disk with --image-offset 0' : ''}.`;
    case 'trust-offset': {
      const rival =
        step.rival === undefined
          ? ''
          : ` for sectors of ${step.sectorSize} bytes, or else --image-offset ${step.rival}`;
      return `If you are sure of its place, give that, and no --partition: --image-offset ${step.start}${rival}.`;
    }
    case 'enlarge':
      return `Make it larger, as with -b ${step.mebibytes}M${step.mayShrink ? ' or --shrink, which sizes a file anew' : ''}, or try --compress, --dedupe or -m single.`;
    case 'unpack-first':
      return `Pipe it through \`${step.program} -dc\` into --from-tar -.`;
    default:
      return SENTENCES[step.remedy];
  }
}

setWording({ remedy: sentenceFor, option: (option) => FLAGS[option] });
