import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { DumpCommand, parseAddress, placesText } from '../../cli/bases/dump-command.js';
import { imageArg, imageFlags, jsonFlag } from '../../cli/flags/image-flags.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { printFields } from '../../cli/terminal/table.js';
import { UsageError } from '../../core/base/errors.js';
import { type AddressReport, reportAddress, reportDeviceOffset } from '../../core/ops/dump/reports/address-report.js';
import { type Owner, OwnerSearch } from '../../core/ops/dump/reports/owners.js';
import { formatKey } from '../../core/format/key.js';
import type { Forest } from '../../core/tree/forest.js';

const USES: Readonly<Record<AddressReport['use'], string>> = {
  data: 'file data',
  metadata: 'a tree block',
  superblock: 'a copy of the superblock',
  parity: 'parity',
  free: 'free space: nothing refers to it',
  unallocated: 'nothing: it is in no chunk',
  unknown: 'unknown: nothing that can be read refers to it',
};

/** The device that IMAGE is: members are in the order in which they were named. */
function firstDevid(forest: Forest): number {
  const [devid] = forest.volume.members.keys();
  return devid;
}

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

export default class DumpOwner extends DumpCommand {
  static override summary = 'Find the files or the tree that an address belongs to';
  static override description =
    'Takes the logical address in a kernel error, or an offset on a device. Names every file that has the byte, in ' +
    'snapshots and the fsync log too, with the offset in each; or the tree block and its trees. Where the extent ' +
    'tree cannot be read, it reads all subvolumes instead.';
  static override examples = [
    {
      description: 'The file in "checksum error at logical 13631488"',
      command: 'btrkit dump owner disk.img 13631488',
    },
    {
      description: 'What a bad sector of device 2 holds',
      command: 'btrkit dump owner a.img --device b.img 2:1048576',
    },
  ];
  static override args = {
    image: imageArg,
    address: Args.string({ description: 'a logical address, or DEVID:OFFSET', required: true, ignoreStdin: true }),
  };
  static override flags = {
    physical: Flags.boolean({ summary: 'ADDRESS is an offset on IMAGE itself, whichever device that is' }),
    scan: Flags.boolean({ summary: 'Read all subvolumes, and do not trust the extent tree' }),
    ...jsonFlag,
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpOwner);
    const [address, devid] = args.address.split(/:(.*)/s, 2).map(parseAddress).reverse() as [number, number?];
    if (flags.physical && devid !== undefined)
      throw new UsageError('--physical takes an offset alone, without a device id');
    const find = (forest: Forest): AddressReport => {
      const search = new OwnerSearch(forest, flags.scan, this.onDamage);
      const device = flags.physical ? firstDevid(forest) : devid;
      return device === undefined
        ? reportAddress(forest, address, search)
        : reportDeviceOffset(forest, { devid: device, offset: address }, search);
    };
    const report = this.withImage(args.image, flags, 'data', find);
    if (flags.json) printJson(report);
    else printReport(report);
  }
}
