import * as Flags from '@oclif/core/flags';
import { dumpCommand, openTrees } from '../../cli/bases/dump-command.js';
import { printJson } from '../../cli/terminal/output.js';
import { printZoneSurvey, zoneSurveyJson } from '../../cli/reports/zone-report.js';
import { surveyZones } from '../../core/ops/zones/survey.js';

export default dumpCommand({
  summary: 'Show the zones of a zoned drive or image, and what each holds',
  description: `Bytes are counted as Linux counts them. Unusable ones were freed behind a write pointer, or lie beyond a zone's capacity; \`zones reclaim\` wins back the first kind.

Neighbours that are alike share one line, which has their sums. The totals count mirrors once.`,
  examples: [
    { description: 'See why a drive is full', command: 'btrkit dump zones /dev/nvme0n2' },
    { description: 'Every zone, for a script', command: 'btrkit dump zones --all --json zoned.img' },
  ],
  flags: {
    all: Flags.boolean({ char: 'a', summary: 'List each zone by itself' }),
  },
  run(context, { flags }) {
    const survey = surveyZones(openTrees(context, 'roots'), context.onDamage);
    if (flags.json) printJson(zoneSurveyJson(survey, flags.all));
    else printZoneSurvey(survey, flags.all);
  },
});
