import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkForest } from '../../dist/core/ops/check/check.js';
import { extentPairs } from '../../dist/core/ops/check/space/stored-extents.js';
import { Findings } from '../../dist/core/ops/check/report/findings.js';
import { CheckContext } from '../../dist/core/ops/check/context.js';
import { ExtentFlag } from '../../dist/core/format/extent-items.js';
import { Derivation, mergeReferences } from '../../dist/core/refs/derivation.js';
import { treeRootsOf } from '../../dist/core/refs/tree-map.js';
import { assertClean, checkImages, damageIn } from '../support/check.js';
import { tamper } from '../support/damage.js';
import { DAMAGED_LOGS, unpackDamagedLog } from '../support/damaged-logs.js';
import { fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';
import { codesOf } from './harm.js';

const PENDING_LOGS = ['crash/several-subvolumes', 'crash/space-cache-v1', 'crash/orphan-linked', 'crash/mixed-groups'];

for (const name of [...fixtureNames('healthy'), ...PENDING_LOGS, 'zoned/crash-overwrite', 'zoned/unusable-space']) {
  test(`${name}, which Linux wrote, is clean`, (t) => assertClean(unpackFixture(name, scratchFolder(t))));
}

for (const name of Object.keys(DAMAGED_LOGS)) {
  test(`a damaged log is found: ${name}`, (t) => {
    assert.deepEqual(codesOf(checkImages(unpackDamagedLog(name, scratchFolder(t)))), ['log-fault']);
  });
}

test('without the extent tree, the references are derived as Linux made them', (t) => {
  tamper(unpackFixture('healthy/default', scratchFolder(t)), (forest) => {
    const derivation = Derivation.of(forest, treeRootsOf(forest, forest.roots()));
    const pairs = [...extentPairs(new CheckContext(forest, new Findings(0)), derivation)];
    assert.ok(pairs.some(({ derived }) => derived.refs.length > 1));
    for (const { derived, stored } of pairs) {
      assert.equal(derived.isFullBackref, (stored.item.flags & ExtentFlag.FULL_BACKREF) !== 0);
      assert.deepEqual(derived.refs, mergeReferences(stored.refs));
    }
  });
});

test('a block that snapshots share is read once', (t) => {
  tamper(unpackFixture('healthy/balanced', scratchFolder(t)), (forest) => {
    const trees = [...forest.roots()].map(({ key }) => forest.tree(key.objectid));
    const leaves = trees.flatMap((tree) =>
      [...tree.walk()].filter(({ level }) => level === 0).map(({ address }) => address),
    );
    const shared = leaves.filter((address, index) => leaves.indexOf(address) !== index);
    const { blocks } = forest;
    const verified = [];
    const faultOf = blocks.faultOf.bind(blocks);
    blocks.faultOf = (bytes, pointer) => (verified.push(pointer.address), faultOf(bytes, pointer));
    checkForest(forest);
    assert.ok(shared.length > 0);
    for (const address of shared) assert.equal(verified.filter((other) => other === address).length, 1);
  });
});

test('with next to no memory, the table of extents goes to disk and the result is the same', (t) => {
  assert.deepEqual(damageIn(checkImages(unpackFixture('healthy/balanced', scratchFolder(t)), { maxMemory: 1 })), []);
});
