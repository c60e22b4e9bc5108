// What `btrkit --help` says after the list of commands.
import { print } from './terminal/output.js';
import { paint } from './terminal/table.js';

const JOBS = [
  ['Build an image from a folder', 'mkfs --rootdir tree --compress zstd root.img'],
  ['Get the files off a crashed disk', 'restore disk.img rescued'],
  ['See how a damaged one can be mended', 'check --repair --dry-run disk.img'],
  ["Find the file at a kernel error's address", 'dump owner disk.img 13631488'],
  ['See why a zoned drive is full', 'dump zones /dev/nvme0n2'],
];

export function printOverview(): void {
  print(paint('bold', 'EXAMPLES'));
  for (const [job, command] of JOBS) print(`  ${job}\n    $ btrkit ${command}`);
  print(`\n${paint('bold', 'EXIT CODES')}`);
  print('  0 done or clean, 1 damage found or left, 2 wrong usage, 3 could not run');
  print('\n`btrkit COMMAND --help` explains a command, and `man btrkit` what all share.');
}
