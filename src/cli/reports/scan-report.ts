// What `scan` prints of a file system.
import { display } from '../../core/base/byte-string.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import { checksumOfType } from '../../core/format/codecs/checksum.js';
import type { FileSystemSurvey, SubvolumeSurvey } from '../../core/ops/scan/survey.js';
import { commandFor } from '../advice.js';
import { print } from '../terminal/output.js';
import { paint, printFields, printTable } from '../terminal/table.js';

function labelOf({ devices }: FileSystemSurvey): string | undefined {
  const own = devices.find(({ isStandIn }) => !isStandIn);
  return own && display(own.superblock.label);
}

/** On just the disks that have it, unless a saved scan needs them all. */
function restoreCommand({ uuid, devices, subvolumes }: FileSystemSurvey, source: ImageSource): string {
  const isUsed = (_: string, disk: number): boolean =>
    source.recovery?.scanFile !== undefined || devices.some((device) => device.disk === disk);
  const recovery = { ...source.recovery, fsid: uuid, scan: source.recovery?.scanFile === undefined };
  const verb = subvolumes.some(({ isDeleted }) => isDeleted) ? 'restore --deleted' : 'restore';
  return commandFor(verb, { ...source, paths: source.paths.filter(isUsed), recovery }, 'FOLDER');
}

function missingCount({ devices, missingDevices }: FileSystemSurvey): number {
  return Math.max(...devices.map(({ superblock }) => superblock.deviceCount - devices.length), missingDevices);
}

export function surveyJson(survey: FileSystemSurvey, source: ImageSource): object {
  const { uuid, nodeSize, checksumType, generations, blockCount, devices, subvolumes, fault } = survey;
  return {
    uuid,
    label: labelOf(survey) ?? null,
    nodeSize,
    checksum: checksumOfType(checksumType).name,
    generations: { oldest: String(generations.oldest), newest: String(generations.newest) },
    treeBlocks: blockCount,
    devices: devices.map(({ disk, start, superblock, isStandIn }) => ({
      path: source.paths[disk],
      offset: String(start),
      size: String(superblock.device.totalBytes),
      devid: String(superblock.device.devid),
      hasSuperblock: !isStandIn,
    })),
    missingDevices: missingCount(survey),
    subvolumes: subvolumes.map(({ id, path, isDeleted, files, hasLostBlocks }) => ({
      id: String(id),
      path: path === undefined ? null : display(path),
      deleted: isDeleted,
      files: { whole: files.verified + files.unverified, older: files.older, partial: files.partial, lost: files.lost },
      hasLostBlocks,
    })),
    fault: fault ?? null,
    restore: fault ? null : restoreCommand(survey, source),
  };
}

export function printSurvey(survey: FileSystemSurvey, source: ImageSource): void {
  const { uuid, nodeSize, checksumType, generations, blockCount, devices, subvolumes, fault } = survey;
  const missing = missingCount(survey);
  print(paint('bold', `File system ${uuid}`));
  printFields([
    ['Label', labelOf(survey) ?? 'lost with the superblocks'],
    ...devices.map(
      ({ disk, start, superblock, isStandIn }) =>
        [
          `Device ${superblock.device.devid}`,
          `${source.paths[disk]}, offset ${start}, ${superblock.device.totalBytes} bytes${isStandIn ? ', no superblock left' : ''}`,
        ] as const,
    ),
    ...(missing > 0
      ? [['Missing', `${plural(missing, 'device')}: data that was only there is lost, whatever the trees say`] as const]
      : []),
    ['Node size', formatSize(nodeSize)],
    ['Checksum', checksumOfType(checksumType).name],
    ['Generations', `${generations.oldest} to ${generations.newest}`],
    ['Tree blocks', blockCount],
  ]);
  print();
  if (fault) return print(`Its files cannot be reached: ${fault}\n`);
  const state = ({ isDeleted, hasLostBlocks }: SubvolumeSurvey): string =>
    [isDeleted && 'deleted', hasLostBlocks && 'blocks lost'].filter(Boolean).join(', ') || 'all there';
  printTable<SubvolumeSurvey>(
    [
      { title: 'ID', cell: ({ id }) => id, align: 'right' },
      { title: 'Whole files', cell: ({ files }) => files.verified + files.unverified, align: 'right' },
      { title: 'Older', cell: ({ files }) => files.older, align: 'right' },
      { title: 'Partial', cell: ({ files }) => files.partial, align: 'right' },
      { title: 'Lost', cell: ({ files }) => files.lost, align: 'right' },
      { title: 'Tree', cell: state },
      { title: 'Subvolume', cell: ({ path }) => (path === undefined ? '' : display(path)) },
    ],
    subvolumes,
  );
  print(
    `\nThe figures are those of the trees: no data was verified. To get the files:\n  ${restoreCommand(survey, source)}\n`,
  );
}
