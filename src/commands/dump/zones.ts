import * as Flags from '@oclif/core/flags';
import { DumpCommand } from '../../cli/bases/dump-command.js';
import { imageArg, imageFlags, jsonFlag } from '../../cli/flags/image-flags.js';
import { printJson } from '../../cli/terminal/output.js';
import { printZoneSurvey, zoneSurveyJson } from '../../cli/reports/zone-report.js';
import { surveyZones } from '../../core/ops/zones/survey.js';

export default class DumpZones extends DumpCommand {
  static override summary = 'Show the zones of a zoned drive or image, and what each holds';
  static override description = `Bytes are counted as Linux counts them. Unusable ones were freed behind a write pointer, or lie beyond a zone's capacity; \`zones reclaim\` wins back the first kind.

Neighbours that are alike share one line, which has their sums. The totals count mirrors once.`;
  static override examples = [
    { description: 'See why a drive is full', command: 'btrkit dump zones /dev/nvme0n2' },
    { description: 'Every zone, for a script', command: 'btrkit dump zones --all --json zoned.img' },
  ];
  static override args = { image: imageArg };
  static override flags = {
    all: Flags.boolean({ char: 'a', summary: 'List each zone by itself' }),
    ...jsonFlag,
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpZones);
    const survey = this.withImage(args.image, flags, 'roots', (forest) => surveyZones(forest, this.onDamage));
    if (flags.json) printJson(zoneSurveyJson(survey, flags.all));
    else printZoneSurvey(survey, flags.all);
  }
}
