import { MIB } from '../../dist/core/base/numbers.js';

export const INLINE = 'x'.repeat(2000);

/** Makes /big, /v and /snapshot, and fills the rest with small files that go to /a and /b in turn, and then with data. */
export function fillUp(image, { leastStep = 1 } = {}) {
  image.createSubvolume('/v');
  for (let index = 0; index < 200; index++) image.writeFile(`/v/f${index}`, INLINE);
  image.writeFile('/big', Buffer.alloc(MIB, 1));
  image.snapshot('/v', '/snapshot');
  for (const folder of ['/a', '/b']) image.mkdir(folder);
  image.commit();
  let count = 0;
  const addFiles = (step) =>
    Array.from({ length: step }, () => image.writeFile(`/${'ab'[count % 2]}/${count++}`, INLINE));
  const addData = (step) => image.writeFile(`/b/${count++}`, Buffer.alloc(step * 4096, 1));
  for (const add of [addFiles, addData]) {
    for (let step = 1024; step >= leastStep;) {
      try {
        add(step);
        image.commit();
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
        image.rollback();
        step >>= 2;
      }
    }
  }
}
