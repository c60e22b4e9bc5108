import assert from 'node:assert/strict';
import { test } from 'node:test';
import { chunkTypeFor } from '../../dist/core/alloc/chunks.js';
import { GroupFlag, PROFILES } from '../../dist/core/format/chunk-items.js';

test('a sprout takes the profile of its seed only if it has the devices for it', () => {
  const profileFor = (name, sprouts) => {
    const profile = PROFILES.find((each) => each.name === name);
    const members = new Map(Array.from({ length: 4 + sprouts }, (_, devid) => [devid, { isSeed: devid < 4 }]));
    const chunks = [{ type: GroupFlag.DATA | profile.flag, profile }];
    const volume = { members, chunks, superblock: { deviceCount: members.size }, has: () => false };
    return PROFILES.find(({ flag }) => (flag | GroupFlag.DATA) === chunkTypeFor(volume, GroupFlag.DATA)).name;
  };
  const names = ['DUP', 'RAID0', 'RAID1', 'RAID10', 'RAID5', 'RAID6', 'RAID1C3'];
  assert.equal(names.map((name) => profileFor(name, 1)).join(' '), 'DUP RAID0 single single single single single');
  assert.equal(names.map((name) => profileFor(name, 2)).join(' '), 'DUP RAID0 RAID1 RAID10 RAID5 single single');
});
