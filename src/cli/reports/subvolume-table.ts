// The one way in which subvolumes are listed.
import { display } from '../../core/base/byte-string.js';
import type { Time } from '../../core/base/environment.js';
import type { SubvolumeInfo } from '../../core/fs/subvolume/list.js';
import { timeText } from './file-details.js';
import { printJson } from '../terminal/output.js';
import { printTable } from '../terminal/table.js';

function subvolumeJson(subvolume: SubvolumeInfo): object {
  const { parentId, path, created } = subvolume;
  return {
    id: String(subvolume.id),
    parentId: parentId === undefined ? null : String(parentId),
    path: path === undefined ? null : display(path),
    generation: String(subvolume.generation),
    createdGeneration: String(subvolume.createdGeneration),
    created: { sec: String(created.sec), nsec: created.nsec },
    uuid: subvolume.uuid ?? null,
    parentUuid: subvolume.parentUuid ?? null,
    receivedUuid: subvolume.receivedUuid ?? null,
    snapshot: subvolume.isSnapshot,
    readOnly: subvolume.isReadOnly,
    default: subvolume.isDefault,
    deleted: subvolume.isDeleted,
  };
}

function minuteOf(time: Time): string {
  return time.sec === 0 ? '-' : timeText(time).replace(/:\d\d$/, '');
}

function flagsOf({ isDefault, isReadOnly, isDeleted, receivedUuid }: SubvolumeInfo): string {
  const flags = [isDefault && 'default', isReadOnly && 'ro', receivedUuid && 'received', isDeleted && 'deleted'];
  return flags.filter(Boolean).join(',') || '-';
}

/** As a table, or as one JSON object a line. */
export function printSubvolumes(subvolumes: readonly SubvolumeInfo[], asJson: boolean): void {
  if (asJson) return subvolumes.map(subvolumeJson).forEach(printJson);
  const idsByUuid = new Map(subvolumes.map(({ uuid, id }) => [uuid, id]));
  const sourceOf = ({ isSnapshot, parentUuid }: SubvolumeInfo): string | number =>
    isSnapshot ? ((parentUuid && idsByUuid.get(parentUuid)) ?? '?') : '-';
  printTable<SubvolumeInfo>(
    [
      { title: 'ID', align: 'right', cell: ({ id }) => id },
      { title: 'Parent', align: 'right', cell: ({ parentId }) => parentId ?? '-' },
      { title: 'Gen', align: 'right', cell: ({ generation }) => generation },
      { title: 'Snapshot of', align: 'right', cell: sourceOf },
      { title: 'Created (UTC)', optional: true, cell: ({ created }) => minuteOf(created) },
      { title: 'Flags', cell: flagsOf },
      { title: 'Path', cell: ({ path }) => (path === undefined ? '-' : display(path)) },
    ],
    subvolumes,
  );
}
