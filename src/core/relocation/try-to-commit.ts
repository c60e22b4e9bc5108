import { DamageError, isOutOfRoom } from '../base/errors.js';
import { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';

/**
 * For a forest without changes. Says whether there was room. If not, or if it throws a DamageError, all is as before,
 * but each tree is a new object.
 */
export function tryToCommit(forest: Forest, change: (transaction: Transaction) => void): boolean {
  const transaction = new Transaction(forest);
  try {
    change(transaction);
    transaction.commit();
    return true;
  } catch (error) {
    if (!isOutOfRoom(error) && !(error instanceof DamageError)) throw error;
    transaction.abort();
    if (error instanceof DamageError) throw error;
    return false;
  }
}
