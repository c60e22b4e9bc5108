// What `dump tree` and `dump log` share.
import type { Interfaces } from '@oclif/core';
import * as Flags from '@oclif/core/flags';
import { plural } from '../../core/base/sizes.js';
import { parseKey } from '../../core/ops/dump/items/notation.js';
import type { Needs } from '../../core/ops/dump/open.js';
import { type Part, printParts } from '../../core/ops/dump/trees/print-job.js';
import { TreeDump } from '../../core/ops/dump/trees/tree-dump.js';
import { MAX_KEY, MIN_KEY } from '../../core/format/key.js';
import type { Forest } from '../../core/tree/forest.js';
import type { Context } from '../command.js';
import { openTrees } from './dump-command.js';
import { threadsFlag } from '../flags/image-flags.js';
import { printBytes } from '../terminal/output.js';

export const treeDumpFlags = {
  from: Flags.string({ summary: 'Leave out the keys before OBJECTID[,TYPE[,OFFSET]]', helpValue: 'KEY' }),
  to: Flags.string({ summary: 'Leave out the keys after this one', helpValue: 'KEY' }),
  bfs: Flags.boolean({ summary: 'Print each tree level by level (the default)', exclusive: ['dfs'] }),
  dfs: Flags.boolean({ summary: 'Print the blocks below a node right after it' }),
  'hide-names': Flags.boolean({ summary: 'Hide the names of files and subvolumes, and extended attributes' }),
  'csum-headers': Flags.boolean({ summary: 'Print the checksum of each block' }),
  'csum-items': Flags.boolean({ summary: 'Print the checksums of data' }),
  ...threadsFlag,
};

type TreeDumpFlags = Interfaces.InferredFlags<typeof treeDumpFlags>;

/** Prints the parts that `select` takes from the image's dump. */
export function printDump(
  context: Context,
  flags: TreeDumpFlags & { roots?: boolean; json?: boolean },
  needs: Needs,
  select: (dump: TreeDump, forest: Forest) => Iterable<Part>,
): void {
  const from = flags.from === undefined ? MIN_KEY : parseKey(flags.from, MIN_KEY);
  const to = flags.to === undefined ? MAX_KEY : parseKey(flags.to, MAX_KEY);
  const range = from === MIN_KEY && to === MAX_KEY ? undefined : { from, to };
  const forest = openTrees(context, needs);
  const style = {
    json: flags.json === true,
    hideNames: flags['hide-names'],
    showBlockChecksums: flags['csum-headers'],
    showDataChecksums: flags['csum-items'],
    checksumSize: forest.volume.checksum.size,
    sectorSize: forest.volume.sectorSize,
  };
  const dump = new TreeDump(forest, { range, depthFirst: flags.dfs, rootsOnly: flags.roots });
  let faults = 0;
  for (const printed of printParts(select(dump, forest), { style, range }, flags.threads)) {
    printBytes(printed.output);
    faults += printed.faults;
  }
  if (faults === 0) return;
  const marks = flags.json ? '"damage" or "fault"' : '"damage:" or "malformed item:"';
  context.observer.damage(`the dump tells of ${plural(faults, 'fault')}; look for ${marks}`);
}
