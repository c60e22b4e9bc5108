import * as Flags from '@oclif/core/flags';
import { jsonFlag } from '../../cli/flags/image-flags.js';
import { printSubvolumes } from '../../cli/reports/subvolume-table.js';
import { verbCommand } from '../../cli/bases/verb.js';
import { listSubvolumes } from '../../core/fs/subvolume/list.js';

export default verbCommand({
  summary: 'List the subvolumes',
  description: `Shows each subvolume with its id, its source if it is a snapshot, and its path from the top-level subvolume, which has the id 5. The flags mark the default subvolume and read-only ones.`,
  examples: [
    { description: 'List all subvolumes', command: 'btrkit subvolume list disk.img' },
    {
      description: 'List read-only snapshots as JSON',
      command: 'btrkit subvolume list -rs --json disk.img',
    },
  ],
  args: {},
  flags: {
    snapshots: Flags.boolean({ char: 's', summary: 'Only snapshots' }),
    'read-only': Flags.boolean({ char: 'r', summary: 'Only read-only subvolumes' }),
    deleted: Flags.boolean({ char: 'd', summary: 'Only deleted subvolumes that Linux has yet to clean up' }),
    ...jsonFlag,
  },
  neverWrites: true,
  run({ forest }, { flags }) {
    const subvolumes = listSubvolumes(forest).filter(
      ({ isDeleted, isSnapshot, isReadOnly }) =>
        isDeleted === Boolean(flags.deleted) && (isSnapshot || !flags.snapshots) && (isReadOnly || !flags['read-only']),
    );
    return () => printSubvolumes(subvolumes, flags.json);
  },
});
