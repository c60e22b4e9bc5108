// Harms and repairs images in memory.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { orDamage } from '../../dist/core/base/errors.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { MemoryDevice } from '../../dist/core/device/wrappers/memory-device.js';
import { FileSystem } from '../../dist/core/fs/read/file-system.js';
import { judgeRepair } from '../../dist/core/ops/repair/guard/judge.js';
import { repairDevices } from '../../dist/core/ops/repair/repair.js';
import { openForest } from '../../dist/core/recovery/open-forest.js';
import { assembleVolume } from '../../dist/core/volume/assemble.js';
import { makeCase } from '../check/field-images.js';
import { codesOf, Harm } from '../check/harm.js';
import { damageIn } from '../support/check.js';
import { listingOf } from '../support/listing.js';
import { filesOf, silentChanges } from './oracle.js';

const over = (devices) => devices.map((device) => MemoryDevice.over(device));

/**
 * Asserts that one repair leaves no damage but lost data, drops no file, and leaves nothing for a second one to do.
 * Gives the repair, with the `harmed` and the `repaired` devices, whose `pages` are what each step wrote.
 */
function assertRepairsDevices(devices, harm, options = {}) {
  const harmed = over(devices);
  const volume = assembleVolume(harmed, silentObserver);
  harm(new Harm(openForest(volume).volume));
  volume.flush();
  const repaired = over(harmed);
  const repair = repairDevices(repaired, silentObserver, options);
  const left = damageIn(repair.after).filter(({ code }) => code !== 'data-lost');
  assert.deepEqual(
    left.map(({ code, message }) => `${code}: ${message}`),
    [],
  );
  if (repair.notes.length > 0) {
    assert.equal(judgeRepair({ original: harmed, repaired, repair }, silentObserver).refusal, undefined);
    const again = over(repaired);
    assert.deepEqual(repairDevices(again, silentObserver).notes, []);
    assert.ok(again.every(({ pages }) => pages.size === 0));
  }
  return { ...repair, harmed, repaired };
}

/** The same for image files, which stay as they are. Also gives the `listing` of the result. */
export function assertRepairs(paths, harm, options = {}) {
  const files = openDevices({ paths }, 'read');
  try {
    const repair = assertRepairsDevices(files, harm, options);
    return { ...repair, listing: orDamage(() => listingOf(new FileSystem(repair.forest))) };
  } finally {
    for (const file of files) file.close();
  }
}

/** For a case of `FIELD_CASES`: check gives its codes, and a repair gives all its files back. */
export function assertMendsCase(t, fieldCase) {
  const { codes, gone } = fieldCase;
  const { paths, files } = makeCase(t, fieldCase);
  const devices = openDevices({ paths }, 'read');
  try {
    // A sound state must also come through a rebuild.
    const repair = assertRepairsDevices(devices, () => {}, { readData: true, initExtentTree: codes.length === 0 });
    assert.deepEqual(codesOf(repair.before), codes, repair.before.findings.map(({ message }) => message).join('\n'));
    const kept = new Map([...files].filter(([path]) => !gone?.test(path)));
    assert.deepEqual(silentChanges(kept, { ...repair, notes: [] }), []);
    return { ...repair, image: paths[0] };
  } finally {
    for (const device of devices) device.close();
  }
}

/**
 * The mutations that may leave metadata that is sound, and so pass for intended: bytes that nothing repeats, a size, a
 * codec or a checksum that only the data can refute, and written data that is called preallocated while a clone has it.
 */
const UNSEEN =
  /(XATTR_ITEM|EXTENT_DATA|EXTENT_CSUM) \d+\) tail|XATTR_ITEM \d+\): removed|INODE_ITEM 0\) size|EXTENT_DATA \d+\) (compression|type):/;

/** A sound image, read once, that is harmed and repaired many times. */
export class Patient {
  constructor(image) {
    const bytes = readFileSync(image);
    this.image = image;
    this.device = new MemoryDevice(image, bytes.length);
    const blank = Buffer.alloc(4096);
    for (let at = 0; at < bytes.length; at += blank.length) {
      const page = bytes.subarray(at, at + blank.length);
      if (!page.equals(blank)) this.device.write(page, at);
    }
    this.files = filesOf(openForest(assembleVolume([this.device], silentObserver)));
  }

  /** Also asserts that the notes own up to each file that is not as it was, unless nothing could have shown the harm. */
  assertHeals({ name, harm }) {
    const repair = assertRepairsDevices([this.device], harm);
    const changes = silentChanges(this.files, repair);
    const isUnseen = repair.before.verdict === 'clean' && changes.length > 0;
    if (!isUnseen || !UNSEEN.test(name)) assert.deepEqual(changes, []);
    return { ...repair, isUnseen };
  }
}
