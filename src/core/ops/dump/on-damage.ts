import { DamageError, orDamage } from '../../base/errors.js';

/** Hears of damage that a report goes on past. */
export type OnDamage = (error: DamageError) => void;

export function orNull<T>(onDamage: OnDamage, attempt: () => T): T | null {
  const result = orDamage(attempt);
  if (!(result instanceof DamageError)) return result;
  onDamage(result);
  return null;
}
