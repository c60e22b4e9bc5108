import { BtrkitError } from '../../dist/core/base/errors.js';

/** What `work` gives, or nothing if btrkit refuses with an error of its own. Any other error is a fault. */
export function attempt(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof BtrkitError) return undefined;
    throw error;
  }
}
