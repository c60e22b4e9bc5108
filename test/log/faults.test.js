import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { test } from 'node:test';
import { nameHash } from '../../dist/core/format/key-hash.js';
import { decodeDirEntries } from '../../dist/core/format/inode-items.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { discardLog, replayImage } from '../../dist/core/ops/replay/replay-image.js';
import { btrkit } from '../support/cli.js';
import { listImages, recordingObserver } from '../support/core.js';
import { rewrite, tamper, wipe } from '../support/damage.js';
import { DAMAGED_LOGS, editLog, logLeaves, unpackDamagedLog } from '../support/damaged-logs.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';

const MESSAGES = {
  'a log root that was never written': /stage read: block \d+ of the log tree cannot be read/,
  'one bad leaf': /stage read, subvolume 5, key \(\d+ \w+ \d+\), \/old\/\S+: block \d+/,
  'unwritten data': /stage data, subvolume 5, key \(257 EXTENT_DATA 32768\), \/foo: .*bad checksum/,
  'missing checksums': /stage data, subvolume 5, key \(257 EXTENT_DATA 32768\), \/foo: .*has no checksum/,
  'names that disagree': /stage names, subvolume 5, key \(257 DIR_INDEX 3\), \/dir\/before: .*"after".*"before"/,
};

const contents = (listing) => listing.map(({ path, size, sha256, target }) => ({ path, size, sha256, target }));
const salvage = (paths) => replayImage({ paths }, recordingObserver(), { salvage: true });

for (const name of Object.keys(DAMAGED_LOGS)) {
  test(`${name}: replay refuses, and reading shows what a salvage then writes`, (t) => {
    const paths = unpackDamagedLog(name, scratchFolder(t));
    const before = statSync(paths[0]).mtimeMs;
    const { status, stderr } = btrkit(['replay', paths[0]]);
    assert.match(stderr, MESSAGES[name]);
    assert.equal(status, 1);
    assert.equal(statSync(paths[0]).mtimeMs, before);

    const observer = recordingObserver();
    const shown = listImages(paths, { observer });
    assert.match(observer.warnings.join('\n'), MESSAGES[name]);
    assert.ok(salvage(paths).faults.length > 0);
    assert.deepEqual(listImages(paths, { replay: false }), shown);
  });
}

for (const name of ['a log root that was never written', 'unwritten data', 'missing checksums']) {
  test(`${name}: a salvage keeps the committed contents`, (t) => {
    const paths = unpackDamagedLog(name, scratchFolder(t));
    salvage(paths);
    assert.deepEqual(contents(listImages(paths)), contents(fixtureListing('crash/append-after-link', 'committed')));
  });
}

test('whichever leaf of a log is lost, no committed file is, and no file has wrong bytes', (t) => {
  const digests = (listing) => new Set(listing.map(({ sha256 }) => sha256));
  const [committed, expected] = ['committed', 'expected'].map((which) =>
    digests(fixtureListing('crash/many-leaves', which)),
  );
  for (let index = 0, count = 1; index < count; index++) {
    const paths = unpackFixture('crash/many-leaves', scratchFolder(t));
    tamper(paths, (forest) => {
      count = logLeaves(forest).length;
      wipe(forest, logLeaves(forest)[index].address);
    });
    salvage(paths);
    const found = digests(listImages(paths).filter(({ size }) => size !== 0));
    assert.deepEqual(
      [...committed].filter((digest) => !found.has(digest)),
      [],
    );
    assert.deepEqual(
      [...found].filter((digest) => !expected.has(digest)),
      [],
    );
    // The last leaf has the checksums, without which no new data is trusted.
    assert.equal(found.size > committed.size, index < count - 1);
  }
});

test('a disputed name goes to lost+found', (t) => {
  const paths = unpackDamagedLog('names that disagree', scratchFolder(t));
  const { stdout, status } = btrkit(['replay', '--salvage', paths[0]]);
  assert.match(stdout, /left out .*lost\+found/);
  assert.equal(status, 0);
  assert.deepEqual(
    listImages(paths)
      .filter(({ target }) => target)
      .map(({ path }) => path),
    ['/dir/before', '/lost%2Bfound/after'],
  );
});

test('a folder that the log puts inside itself goes to lost+found', (t) => {
  const paths = unpackFixture('crash/link-in-new-ancestor', scratchFolder(t));
  tamper(paths, (forest) =>
    editLog(forest, (leaf) => {
      const slot = leaf
        .items()
        .findIndex(({ key, data }) => key.type === ItemType.INODE_REF && data.at(-1) === 'B'.charCodeAt(0));
      leaf.setKey(slot, key(leaf.objectid(slot), ItemType.INODE_REF, leaf.objectid(slot)));
    }),
  );
  assert.match(salvage(paths).faults[0].cause, /inside itself/);
  assert.ok(listImages(paths).some(({ path }) => path === '/lost%2Bfound/B/foo'));
});

test('the log of a subvolume that has been deleted is passed over', (t) => {
  const paths = unpackFixture('crash/append-after-link', scratchFolder(t));
  tamper(paths, (forest) => {
    const { bytes, address } = forest.blocks.read(TreeId.LOG, { address: forest.volume.superblock.logRoot });
    bytes.writeBigUInt64LE(300n, 101 + 9);
    rewrite(forest, { address }, bytes);
  });
  assert.deepEqual(replayImage({ paths }, recordingObserver()), { hadLog: true, changes: [], faults: [] });
  assert.deepEqual(listImages(paths), fixtureListing('crash/append-after-link', 'committed'));
});

test('a folder logged as before Linux 5.17, by hash too, replays the same', (t) => {
  const paths = unpackFixture('crash/link-in-new-ancestor', scratchFolder(t));
  tamper(paths, (forest) =>
    editLog(forest, (leaf) => {
      const older = { [ItemType.DIR_INDEX]: ItemType.DIR_ITEM, [ItemType.DIR_LOG_INDEX]: ItemType.DIR_LOG_ITEM };
      const items = leaf.items().filter((item) => item.key.type in older);
      assert.ok(items.length > 0);
      for (const item of items) {
        const twin = { ...item.key, type: older[item.key.type] };
        if (twin.type === ItemType.DIR_ITEM) twin.offset = nameHash(decodeDirEntries(item.data)[0].name);
        leaf.bytes.set(item.data, leaf.insertItem(leaf.slotAtOrBefore(twin) + 1, twin, item.data.length));
      }
    }),
  );
  replayImage({ paths }, recordingObserver());
  assert.deepEqual(listImages(paths), fixtureListing('crash/link-in-new-ancestor'));
});

test('a discard lists what is lost, and leaves the last commit', (t) => {
  const paths = unpackFixture('crash/append-after-link', scratchFolder(t));
  const { stdout, status } = btrkit(['replay', '--discard', paths[0]]);
  assert.match(stdout, /Lost with the log:\nwritten +\/foo: bytes 32768-65535/);
  assert.equal(status, 0);
  assert.deepEqual(listImages(paths), fixtureListing('crash/append-after-link', 'committed'));
});

test('a discard works when no tree can be read', (t) => {
  const paths = unpackFixture('crash/append-after-link', scratchFolder(t));
  tamper(paths, (forest) => {
    for (const { start, length } of forest.volume.chunks) wipe(forest, start, Math.min(length, 1 << 20));
  });
  assert.match(discardLog({ paths }, recordingObserver()).faults[0].consequence, /cannot be listed/);
  assert.equal(discardLog({ paths }, recordingObserver()).hadLog, false);
});
