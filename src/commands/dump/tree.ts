import * as Flags from '@oclif/core/flags';
import { addressFlag, dumpCommand } from '../../cli/bases/dump-command.js';
import { REPEATED } from '../../cli/flags/image-flags.js';
import { printDump, treeDumpFlags } from '../../cli/bases/tree-dump-command.js';
import { parseTreeId } from '../../core/ops/dump/items/notation.js';
import { TreeId } from '../../core/format/key.js';
import { hasLog } from '../../core/log/log-trees.js';

const NOT_WITH_BLOCKS = { exclusive: ['block'] };

export default dumpCommand({
  summary: 'Print tree blocks, with every item decoded',
  description:
    'The layout is that of `btrfs inspect-internal dump-tree`. The fsync log is shown, not replayed. The dump goes ' +
    'on past damaged blocks and malformed items, marks them, and exits 1. With --json it prints one object a line.',
  examples: [
    { description: 'Everything', command: 'btrkit dump tree disk.img' },
    {
      description: 'One inode of subvolume 256',
      command: 'btrkit dump tree disk.img -t 256 --from 257 --to 257',
    },
    { description: 'A block and all below it', command: 'btrkit dump tree disk.img -b 30425088 --follow' },
  ],
  flags: {
    tree: Flags.string({
      ...NOT_WITH_BLOCKS,
      char: 't',
      summary: 'Only this tree, by number or name (root, extent, chunk, dev, fs, csum, ...); may be repeated',
      helpValue: 'TREE',
      ...REPEATED,
    }),
    block: addressFlag({
      char: 'b',
      summary: 'Only the block at this logical address; may be repeated',
      ...REPEATED,
    }),
    follow: Flags.boolean({ summary: 'With -b, all blocks below it too', dependsOn: ['block'] }),
    roots: Flags.boolean({ ...NOT_WITH_BLOCKS, char: 'r', summary: 'Only where each tree starts' }),
    backups: Flags.boolean({ ...NOT_WITH_BLOCKS, char: 'R', summary: 'Like -r, with the backup roots' }),
    extents: Flags.boolean({ ...NOT_WITH_BLOCKS, char: 'e', summary: 'Only the extent and device trees' }),
    // --device names a further device, as in every command.
    'device-trees': Flags.boolean({ ...NOT_WITH_BLOCKS, char: 'd', summary: 'Only the root, chunk and device trees' }),
    uuid: Flags.boolean({ ...NOT_WITH_BLOCKS, char: 'u', summary: 'Only the UUID tree' }),
    noscan: Flags.boolean({ summary: 'Has no effect: only the devices that are named are ever read' }),
    ...treeDumpFlags,
  },
  run(context, { flags }) {
    const named = (flags.tree ?? []).map(parseTreeId);
    const needs = flags.block || (named.length === 1 && named[0] === TreeId.CHUNK) ? 'chunks' : 'roots';
    printDump(context, { ...flags, roots: flags.roots || flags.backups }, needs, function* (dump, forest) {
      for (const address of flags.block ?? []) yield* dump.block(address, flags.follow);
      if (flags.block) return;
      const grouped = [
        ...(flags.extents ? [TreeId.EXTENT, TreeId.DEV] : []),
        ...(flags['device-trees']
          ? [TreeId.ROOT, TreeId.CHUNK, TreeId.DEV, ...(hasLog(forest) ? [TreeId.LOG] : [])]
          : []),
        ...(flags.uuid ? [TreeId.UUID] : []),
      ];
      const ids = [...named, ...grouped];
      yield* dump.trees(ids.length > 0 ? ids : undefined);
      if (flags.backups) yield* dump.backupRoots();
      // btrfs-progs has no summary after these, either.
      const isBare = named.some((id) => id === TreeId.ROOT || id === TreeId.CHUNK || id === TreeId.LOG);
      if (grouped.length === 0 && !isBare) yield dump.summary();
    });
  },
});
