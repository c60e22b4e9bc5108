import { DamageError, isOutOfRoom } from '../base/errors.js';
import { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';

/**
 * For a forest without changes. Says whether there was room. If not, or if it throws a DamageError, all is as before,
 * but each tree is a new object.
 */
export function tryToCommit(forest: Forest, change: (transaction: Transaction) => void): boolean {
  const { volume } = forest;
  const committed = [...volume.chunks];
  try {
    const transaction = new Transaction(forest);
    change(transaction);
    transaction.commit();
    return true;
  } catch (error) {
    if (!isOutOfRoom(error) && !(error instanceof DamageError)) throw error;
    // This throws if it was the disk under an image file that ran full.
    volume.flush();
    volume.chunks.clear();
    for (const chunk of committed) volume.chunks.set(chunk);
    forest.forgetTrees();
    if (error instanceof DamageError) throw error;
    return false;
  }
}
