// STRIPE_TREE_KERNEL=debug asks a Linux that has its assertions.
import { test } from 'node:test';
import fc from 'fast-check';
import { KIB } from '../../dist/core/base/numbers.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { reclaimZones } from '../../dist/core/ops/zones/reclaim.js';
import { replay } from '../../dist/index.js';
import { runSteps, steps } from '../edit/random-edits.js';
import { listImages, withForest } from '../support/core.js';
import { edit } from '../support/edits.js';
import { fixtureListing, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';
import { noise } from '../support/random.js';
import {
  assertSpotless,
  changeStripeExtents,
  editData,
  ON_ORDINARY,
  ON_ZONES,
  PROFILES,
  reorderZones,
  stripedImages,
} from '../support/stripes.js';
import { Jury } from './guest.js';

function onWarning() {}

test('Linux reads, scrubs, frees and writes data in each profile of the raid stripe tree', (t) => {
  const jury = new Jury(t, { kernel: process.env.STRIPE_TREE_KERNEL ?? 'stripe-tree' });
  const add = (name, paths, expected = listImages(paths)) => jury.add(name, paths, expected, { exercises: true });
  for (const profile of Object.keys(PROFILES)) {
    add(`mkfs -d ${profile} on zones`, stripedImages(t, profile));
    const paths = stripedImages(t, profile, ON_ORDINARY);
    editData(paths);
    add(`${profile} on ordinary devices, edited`, paths);
  }
  const conventional = stripedImages(t, 'raid10', { ...ON_ZONES, conventionalZones: 5 });
  editData(conventional);
  add('in conventional and sequential zones', conventional);

  const reclaimed = stripedImages(t, 'raid10');
  reorderZones(reclaimed);
  editData(reclaimed);
  withForest(reclaimed, 'write', (forest) => reclaimZones(forest, { threshold: 1 }));
  add('edited and reclaimed', reclaimed);

  const repaired = stripedImages(t, 'dup');
  reorderZones(repaired);
  changeStripeExtents(repaired, (stripes) => stripes.remove(0, Number.MAX_SAFE_INTEGER));
  repairImage({ paths: repaired }, silentObserver);
  add('out of order, with stripe extents that a repair found', repaired);

  const nearlyFull = stripedImages(t, 'raid0', { ...ON_ZONES, rootdir: undefined });
  edit(nearlyFull, (image) => image.writeFile('/file', noise((3 * 1024 - 100) * KIB)));
  add('a striped group that ends in its last row', nearlyFull);

  const [calls] = fc.sample(steps(300, 150), { seed: Number(process.env.BTRKIT_MODEL_SEED ?? 100), numRuns: 1 });
  const { images, listing } = runSteps(scratchFolder(t), 'raid stripe tree', calls, { crashes: true });
  jury.add('random edits, and a crash', images, listing, { replays: true });

  for (const name of fixtureNames('stripe-tree').filter((each) => each.includes('crash'))) {
    const paths = unpackFixture(name, scratchFolder(t));
    replay(paths, { onWarning });
    // The scrub of Linux 6.12 takes preallocated space for unreadable, also where Linux itself made it.
    const exercises = !fixtureListing(name).some(({ path }) => path === '/preallocated');
    jury.add(name, paths, fixtureListing(name), { exercises });
  }
  jury.assertAllPass();
  for (const paths of jury.exercised) assertSpotless(paths);
});
