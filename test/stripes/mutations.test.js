// Every way to damage one field, item or block of a raid stripe tree. None may change a file.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { sample } from '../power/verdicts.js';
import { mutationsOf } from '../repair/mutations.js';
import { silentChanges } from '../repair/oracle.js';
import { Patient } from '../repair/patient.js';
import { edit } from '../support/edits.js';
import { noise, seededRandom } from '../support/random.js';
import { ON_ORDINARY, stripedImages } from '../support/stripes.js';

const [image] = stripedImages({ after }, 'dup', { ...ON_ORDINARY, size: 64 * MIB, rootdir: undefined });
edit(image, (fs) => {
  for (let index = 0; index < 80; index++) fs.write('/pieces', noise(8 * KIB, index), index * 12 * KIB);
});
const patient = new Patient(image);
const mutations = mutationsOf(image).filter(({ name }) => /^tree 12 |\(12 ROOT_ITEM/.test(name));

test('the tree has two levels', () => assert.ok(mutations.some(({ name }) => name.startsWith('tree 12 level 1'))));

for (const mutation of sample(mutations, seededRandom(Number(process.env.SEED ?? 1)), 7)) {
  test(mutation.name, () => {
    const repair = patient.assertHeals(mutation);
    assert.deepEqual(silentChanges(patient.files, { ...repair, notes: [] }), []);
    assert.equal(repair.after.verdict, 'clean');
  });
}
