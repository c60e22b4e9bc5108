import { test } from 'node:test';
import { LAYOUTS, scenariosOn, setStage } from '../power/scenarios.js';
import { isSuperblockWrite, Trial } from '../power/verdicts.js';
import { checkImages } from '../support/check.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { Jury } from './guest.js';

const COMMANDS = {
  plain: ['replay', 'shrink'],
  raid1: ['put', 'fsync'],
  raid5: ['overwrite'],
  'zoned image': ['reclaim'],
};

test('Linux mounts what a power cut leaves, and shows the same files as btrkit', (t) => {
  const jury = new Jury(t);
  const random = seededRandom(1);
  for (const [layout, commands] of Object.entries(COMMANDS)) {
    const stage = setStage(scratchFolder(t), LAYOUTS[layout]);
    for (const scenario of scenariosOn(stage)) {
      if (!commands.includes(scenario.name)) continue;
      const { recording } = new Trial(scenario);
      const cuts = [...recording.cuts(random)];
      // One among the torn blocks, and one between the superblocks of a commit.
      const torn = cuts.filter((cut) => cut.torn && !isSuperblockWrite(cut.torn)).at(-1);
      const between = cuts.find((cut) => !cut.torn && cut.calls.some(isSuperblockWrite));
      for (const cut of [torn, between]) {
        const machine = recording.after(cut.calls);
        machine.run(() => {
          for (const path of stage.paths) machine.disks.get(path).save(path);
          const replays = checkImages(stage.paths).hasLog;
          jury.add(`${layout}, ${scenario.name}, ${cut.name}`, stage.paths, listImages(stage.paths), { replays });
        });
      }
    }
  }
  jury.assertAllPass();
});
