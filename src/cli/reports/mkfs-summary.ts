// What mkfs says of the file system that it made.
import { display } from '../../core/base/byte-string.js';
import { formatSize } from '../../core/base/sizes.js';
import { GROUP_KIND_MASK, GroupFlag } from '../../core/format/chunk-items.js';
import { type Feature, FEATURES } from '../../core/ops/mkfs/options/features.js';
import type { MadeFileSystem } from '../../core/ops/mkfs/make-file-system.js';
import { print, printJson } from '../terminal/output.js';
import { printFields } from '../terminal/table.js';

const GROUP_KINDS = [
  { flags: GroupFlag.DATA, name: 'data', title: 'Data' },
  { flags: GroupFlag.DATA | GroupFlag.METADATA, name: 'mixed', title: 'Data+Metadata' },
  { flags: GroupFlag.METADATA, name: 'metadata', title: 'Metadata' },
  { flags: GroupFlag.SYSTEM, name: 'system', title: 'System' },
];

function groupsOf(made: MadeFileSystem): { name: string; title: string; profile: string; size: number }[] {
  return GROUP_KINDS.flatMap(({ flags, name, title }) => {
    const chunks = made.chunks.filter(({ type }) => (type & GROUP_KIND_MASK) === flags);
    const size = chunks.reduce((sum, { length }) => sum + length, 0);
    return chunks.length === 0 ? [] : { name, title, profile: chunks[0].profile.name, size };
  });
}

function featuresOf({ settings }: MadeFileSystem): string[] {
  return FEATURES.map(({ name }) => name).filter((name) => settings.features.has(name));
}

function totalSize({ devices }: MadeFileSystem): number {
  return devices.reduce((sum, { size }) => sum + size, 0);
}

export function printFeatures(asJson: boolean): void {
  const features: readonly Feature[] = FEATURES;
  if (asJson) {
    const list = features.map(({ name, alias, description, isDefault = false }) => {
      return { name, alias, description, default: isDefault };
    });
    return printJson({ features: list });
  }
  printFields(
    features.map(({ name, alias, description, isDefault }) => [
      alias ? `${name}, ${alias}` : name,
      isDefault ? `${description} (default)` : description,
    ]),
  );
}

export function printSummary(made: MadeFileSystem, isVerbose: boolean): void {
  const { settings, devices } = made;
  const { compression } = settings;
  const level = compression?.codec.levels ? `:${compression.level}` : '';
  printFields([
    ['Label', display(settings.label) || '(none)'],
    ['UUID', made.uuid],
    ['Node size', settings.nodeSize],
    ['Sector size', settings.sectorSize],
    ['Filesystem size', `${formatSize(totalSize(made))} (${totalSize(made)} bytes)`],
    ['Block group profiles', ''],
    ...groupsOf(made).map(
      ({ title, profile, size }) => [`  ${title}`, `${profile.padEnd(9)}${formatSize(size)}`] as const,
    ),
    ['Zoned device', settings.features.has('zoned') ? 'yes' : 'no'],
    ['Features', featuresOf(made).join(', ')],
    ['Checksum', settings.checksum.name],
    ['Compression', compression ? compression.codec.name + level : 'no'],
    ['Inodes', made.inodeCount],
    ...(settings.seeding ? [['Seed device', 'yes'] as const] : []),
    ['Number of devices', devices.length],
  ]);
  print('Devices:');
  print(
    `${'ID'.padStart(5)}${'SIZE'.padStart(13)}${isVerbose ? `${'NEEDED'.padStart(13)}  ${'UUID'.padEnd(36)}` : ''}  PATH`,
  );
  devices.forEach(({ name, uuid, size, neededSize }, index) => {
    const details = isVerbose ? `${formatSize(neededSize).padStart(13)}  ${uuid}` : '';
    print(`${String(index + 1).padStart(5)}${formatSize(size).padStart(13)}${details}  ${name}`);
  });
}

export function printSummaryJson(made: MadeFileSystem, dryRun: boolean): void {
  const { label, nodeSize, sectorSize, checksum, compression, seeding } = made.settings;
  printJson({
    dryRun,
    label: display(label),
    uuid: made.uuid,
    nodeSize,
    sectorSize,
    size: String(totalSize(made)),
    blockGroups: groupsOf(made).map(({ name, profile, size }) => ({ type: name, profile, size: String(size) })),
    features: featuresOf(made),
    checksum: checksum.name,
    compression: compression?.codec.name ?? null,
    seeding,
    inodes: String(made.inodeCount),
    devices: made.devices.map(({ name, uuid, size, neededSize }, index) => {
      return { devid: String(index + 1), path: name, uuid, size: String(size), neededSize: String(neededSize) };
    }),
  });
}
