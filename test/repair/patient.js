// Harms and repairs images in memory.
import assert from 'node:assert/strict';
import { orDamage } from '../../dist/core/base/errors.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { MemoryDevice } from '../../dist/core/device/memory-device.js';
import { FileSystem } from '../../dist/core/fs/file-system.js';
import { droppedFiles } from '../../dist/core/repair/inventory.js';
import { repairDevices } from '../../dist/core/repair/repair.js';
import { openForest } from '../../dist/core/tree/open-forest.js';
import { assembleVolume } from '../../dist/core/volume/assemble.js';
import { Harm } from '../check/harm.js';
import { damageIn } from '../support/check.js';
import { listingOf } from '../support/listing.js';

const over = (devices) => devices.map((device) => MemoryDevice.over(device));

/**
 * Asserts that one repair leaves no damage but lost data, drops no file, and leaves nothing for a second one to do.
 * Gives the repair, with the `harmed` and the `repaired` devices, whose `pages` are what each step wrote.
 */
export function assertRepairs(paths, harm, options = {}) {
  const files = openDevices({ paths }, 'read');
  try {
    const harmed = over(files);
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
      const original = openForest(assembleVolume(harmed, silentObserver), { recovery: { forRepair: true } });
      if (!repair.before.hasLog) assert.deepEqual(droppedFiles(original, repair.forest), []);
      const again = over(repaired);
      assert.deepEqual(repairDevices(again, silentObserver).notes, []);
      assert.ok(again.every(({ pages }) => pages.size === 0));
    }
    const listing = orDamage(() => listingOf(new FileSystem(repair.forest)));
    return { ...repair, harmed, repaired, listing };
  } finally {
    for (const file of files) file.close();
  }
}
