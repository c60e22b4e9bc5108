import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { dumpCommand, openTrees, parseAddress, placesText } from '../../cli/bases/dump-command.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { printFields } from '../../cli/terminal/table.js';
import { UsageError } from '../../core/base/errors.js';
import { type AddressReport, reportAddress, reportDeviceOffset } from '../../core/ops/dump/reports/address-report.js';
import { type Owner, OwnerSearch } from '../../core/ops/dump/reports/owners.js';
import { formatKey } from '../../core/format/key.js';

const USES: Readonly<Record<AddressReport['use'], string>> = {
  data: 'file data',
  metadata: 'a tree block',
  superblock: 'a copy of the superblock',
  parity: 'parity',
  free: 'free space: nothing refers to it',
  unallocated: 'nothing: it is in no chunk',
  unknown: 'unknown: nothing that can be read refers to it',
};

function ownerText(owner: Owner): string {
  if (owner.kind === 'block') {
    const start = owner.firstKey ? `from key ${formatKey(owner.firstKey)}` : 'its root';
    return `${owner.treeName}: block ${owner.block}, level ${owner.level}, generation ${owner.generation}, ${start}`;
  }
  const { treeName, inode, fileOffset, length, compression } = owner;
  const part =
    length === 0n
      ? 'only other parts of the extent'
      : compression === 'none'
        ? `byte ${fileOffset}`
        : `bytes ${fileOffset} to ${fileOffset + length - 1n}, compressed with ${compression}`;
  return `${treeName}, inode ${inode}: ${part}`;
}

function printReport({ use, logical, chunk, places, owners, protects }: AddressReport): void {
  printFields([
    ['Logical', logical ?? '-'],
    ['Chunk', chunk ? `${chunk.start}, ${chunk.type}|${chunk.profile}` : '-'],
    ['Device:offset', placesText(places) || '-'],
    ['Holds', USES[use] + (protects.length > 0 ? ` for the logical addresses ${protects.join(', ')}` : '')],
  ]);
  if (owners.length > 0) print();
  for (const owner of owners) {
    print(ownerText(owner));
    for (const path of owner.paths) print(`  ${path}`);
  }
}

export default dumpCommand({
  summary: 'Find the files or the tree that an address belongs to',
  description:
    'Takes the logical address in a kernel error, or an offset on a device. Names every file that has the byte, in ' +
    'snapshots and the fsync log too, with the offset in each; or the tree block and its trees. Where the extent ' +
    'tree cannot be read, it reads all subvolumes instead.',
  examples: [
    {
      description: 'The file in "checksum error at logical 13631488"',
      command: 'btrkit dump owner disk.img 13631488',
    },
    {
      description: 'What a bad sector of device 2 holds',
      command: 'btrkit dump owner a.img --device b.img 2:1048576',
    },
  ],
  args: {
    address: Args.string({ description: 'a logical address, or DEVID:OFFSET', required: true }),
  },
  flags: {
    physical: Flags.boolean({ summary: 'ADDRESS is an offset on IMAGE itself, whichever device that is' }),
    scan: Flags.boolean({ summary: 'Read all subvolumes, and do not trust the extent tree' }),
  },
  run(context, { args, flags }) {
    const [address, devid] = args.address.split(/:(.*)/s, 2).map(parseAddress).reverse() as [number, number?];
    if (flags.physical && devid !== undefined)
      throw new UsageError('--physical takes an offset alone, without a device id');
    const forest = openTrees(context, 'data');
    const search = new OwnerSearch(forest, flags.scan, context.onDamage);
    // Members are in the order in which they were named.
    const [device] = flags.physical ? forest.volume.members.keys() : [devid];
    const report =
      device === undefined
        ? reportAddress(forest, address, search)
        : reportDeviceOffset(forest, { devid: device, offset: address }, search);
    if (flags.json) printJson(report);
    else printReport(report);
  },
});
