import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scratchFolder } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { SUPERBLOCK } from '../support/raw-images.js';
import { LAYOUTS, scenariosOn, setStage, STRIPE_LAYOUTS } from './scenarios.js';
import { at, sample, Trial } from './verdicts.js';

const STRIDE = 13;

for (const [name, layout] of Object.entries({ ...LAYOUTS, ...STRIPE_LAYOUTS })) {
  test(`a power cut leaves the old files or the new ones: ${name}`, async (t) => {
    const random = seededRandom(Number(process.env.SEED ?? 1));
    let states = 0;
    for (const scenario of scenariosOn(setStage(scratchFolder(t), layout))) {
      await t.test(scenario.name, () => {
        const trial = new Trial(scenario);
        const cuts = [...trial.recording.cuts(random)];
        assert.ok(cuts.length > 2);
        const tornFirstCopies = cuts.filter(({ torn }) => torn?.offset === SUPERBLOCK);
        for (const cut of new Set([
          ...sample(cuts, random, STRIDE),
          ...tornFirstCopies.slice(-1),
          ...(scenario.formats ? cuts.slice(0, 4) : []),
          cuts.at(-1),
        ])) {
          at(cut.name, () => trial.judge(trial.recording.after(cut.calls), cut));
          states++;
        }
      });
    }
    t.diagnostic(`${states} states`);
  });
}
