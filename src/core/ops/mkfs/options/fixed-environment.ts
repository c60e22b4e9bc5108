import type { Environment, Uuid } from '../../../base/environment.js';
import { checksumOfType } from '../../../format/codecs/checksum.js';
import { uuid } from '../../../format/struct.js';

const SHA256 = 2;

/** For builds that can be reproduced: the time stands still, and with `seed`, all UUIDs follow from that. */
export function fixedEnvironment(base: Environment, epoch: number, seed: Uuid | undefined): Environment {
  let count = 0;
  return {
    now: () => ({ sec: epoch, nsec: 0 }),
    newUuid() {
      if (seed === undefined) return base.newUuid();
      const bytes = Buffer.alloc(32);
      checksumOfType(SHA256).digestInto(Buffer.from(`${seed} ${count++}`), bytes, 0);
      // Version 8 is for UUIDs that are made in a program's own way.
      bytes[6] = (bytes[6] & 0x0f) | 0x80;
      bytes[8] = (bytes[8] & 0x3f) | 0x80;
      return uuid.read(bytes, 0);
    },
  };
}
