import { DumpCommand, placesText, sizeText } from '../../cli/bases/dump-command.js';
import { imageArg, imageFlags, jsonFlag } from '../../cli/flags/image-flags.js';
import { printJson } from '../../cli/terminal/output.js';
import { type Column, printTable } from '../../cli/terminal/table.js';
import { type ChunkReport, reportChunks } from '../../core/ops/dump/reports/chunk-report.js';

const COLUMNS: Column<ChunkReport>[] = [
  { title: 'Start', align: 'right', cell: ({ start }) => start },
  { title: 'Length', align: 'right', cell: ({ length }) => sizeText(length) },
  { title: 'Used', align: 'right', cell: ({ used }) => sizeText(used) },
  { title: 'Type', cell: ({ type }) => type },
  { title: 'Profile', cell: ({ profile }) => profile },
  { title: 'Device:offset', cell: ({ stripes }) => placesText(stripes) },
];

export default class DumpChunks extends DumpCommand {
  static override summary = 'List the chunks, and where each lies on the devices';
  static override description =
    'A chunk maps a range of logical addresses to stripes on devices. With --json it prints one object a line.';
  static override examples = [{ description: 'All chunks', command: 'btrkit dump chunks disk.img' }];
  static override args = { image: imageArg };
  static override flags = { ...jsonFlag, ...imageFlags };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpChunks);
    const chunks = this.withImage(args.image, flags, 'chunks', (forest) => reportChunks(forest, this.onDamage));
    if (flags.json) chunks.forEach(printJson);
    else printTable(COLUMNS, chunks);
  }
}
