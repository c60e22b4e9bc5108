// A repair keeps an object for each finding and note. With millions of them, V8 would abort when its heap is full.
import { getHeapStatistics } from 'node:v8';
import { BtrkitError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';

/** The limit includes room for young objects, which old ones cannot use. */
const YOUNG_BYTES = 48 * MIB;
const SAFE_SHARE = 0.85;
const CALLS_PER_LOOK = 64;

/** Passes only progress on, since what opening warns of is in the findings. Ends the work in good time. */
export function watchingHeap(observer: Observer): Observer {
  let calls = 0;
  const look = (): void => {
    if (++calls % CALLS_PER_LOOK !== 0) return;
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
    if (used < (limit - YOUNG_BYTES) * SAFE_SHARE) return;
    throw new BtrkitError(
      'ENOMEM',
      'the repair needs more memory than Node allows itself',
      `Run it again with NODE_OPTIONS=--max-old-space-size=${4 * Math.ceil(limit / MIB)}.`,
    );
  };
  return {
    warn() {},
    committed: () => observer.committed?.(),
    progress(...report) {
      look();
      observer.progress(...report);
    },
    pulse() {
      look();
      observer.pulse?.();
    },
  };
}
