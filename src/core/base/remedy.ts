// The core knows what would help, but not which flag or command does it. src/remedies.ts has the words.

export type PlainRemedy =
  // Another job, to be run first or instead.
  | 'check'
  | 'scrub'
  | 'repair'
  | 'repair-before-replay'
  | 'salvage-log'
  | 'heal-device'
  | 'remove-unreadable'
  | 'rescue-files'
  | 'restore-deleted'
  | 'scan-disks'
  | 'grow'
  | 'shrink'
  | 'reclaim-zones'
  | 'reclaim-soon'
  | 'delete-snapshot'
  | 'delete-nested'
  | 'change-default'
  | 'change-attributes'
  | 'reflink'
  | 'format'
  | 'format-from-files'
  | 'init-zones'
  | 'copy-drive'
  | 'copy-domain'
  // Another way to run this one.
  | 'name-device'
  | 'name-devices'
  | 'do-without-device'
  | 'scan'
  | 'name-backing'
  | 'give-offset'
  | 'whole-disk'
  | 'no-partition'
  | 'no-direct'
  | 'one-thread'
  | 'recurse'
  | 'force'
  | 'overwrite'
  | 'print-anyway'
  | 'name-archive'
  | 'give-size'
  | 'single-data'
  | 'larger-nodes'
  | 'more-zones'
  | 'fewer-zones';

export type Listing =
  'subvolumes' | 'trees' | 'roots' | 'devices' | 'zones' | 'superblock' | 'superblocks' | 'features';

export type Remedy =
  | { readonly remedy: PlainRemedy }
  | { readonly remedy: 'list'; readonly what: Listing }
  | { readonly remedy: 'restore-subvolume'; readonly id: number }
  | { readonly remedy: 'choose-fsid'; readonly fsid: string }
  | { readonly remedy: 'finish-scan'; readonly path: string }
  | { readonly remedy: 'try-superblock'; readonly copy: number }
  | { readonly remedy: 'choose-partition'; readonly orWholeDisk: boolean }
  | { readonly remedy: 'trust-offset'; readonly start: number; readonly sectorSize: number; readonly rival?: number }
  | { readonly remedy: 'enlarge'; readonly mebibytes: number; readonly mayShrink: boolean }
  | { readonly remedy: 'unpack-first'; readonly program: string };

/** The next step: remedies, and sentences that name no flag and no command of ours. It can be sent to another thread. */
export type Advice = string | Remedy | undefined | readonly Advice[];

/** The settings that messages are about, by their names in the core's options. */
export type Option =
  | 'rootdir'
  | 'tar'
  | 'subvolumes'
  | 'newSubvolumes'
  | 'inodeFlags'
  | 'deviceUuid'
  | 'shrink'
  | 'sectorSize'
  | 'zoned'
  | 'zoneSize'
  | 'zoneCapacity'
  | 'maxActiveZones'
  | 'conventionalZones';

export interface Wording {
  remedy(remedy: Remedy): string;
  option(option: Option): string;
}

let wording: Wording = { remedy: ({ remedy }) => remedy, option: (option) => option };

/** Set once by whoever talks to the user. Worker threads have none, and send their advice as it is. */
export function setWording(chosen: Wording): void {
  wording = chosen;
}

export const optionName = (option: Option): string => wording.option(option);

export function worded(advice: Advice): string {
  if (typeof advice !== 'object') return advice ?? '';
  return 'remedy' in advice ? wording.remedy(advice) : advice.map(worded).filter(Boolean).join(' ');
}

export function hasRemedy(advice: Advice, ...kinds: Remedy['remedy'][]): boolean {
  if (typeof advice !== 'object') return false;
  return 'remedy' in advice ? kinds.includes(advice.remedy) : advice.some((part) => hasRemedy(part, ...kinds));
}

export const withAdvice = (message: string, advice: Advice): string =>
  advice ? `${message}. ${worded(advice)}` : message;
