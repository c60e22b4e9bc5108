import type { Time } from '../../core/base/environment.js';
import { UsageError } from '../../core/base/errors.js';
import { timeOfNanoseconds } from '../../core/base/time.js';

const SECONDS = /^@(-?)(\d{1,15})(?:\.(\d{1,9}))?$/;
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:[.,](\d{1,9}))?)? ?(Z|UTC|[-+]\d\d:?\d\d)?$/;

function nanosecondsOf(fraction = ''): number {
  return Number(fraction.padEnd(9, '0'));
}

/** Reads `@SECONDS` or an ISO 8601 date, which is local time unless it names a zone. */
export function parseTime(text: string): Time {
  const [, sign, seconds, part] = SECONDS.exec(text) ?? [];
  if (seconds)
    return timeOfNanoseconds((BigInt(seconds) * 10n ** 9n + BigInt(nanosecondsOf(part))) * (sign ? -1n : 1n));
  const [, day, minute = '00:00', second = ':00', fraction, zone = ''] = DATE.exec(text) ?? [];
  const milliseconds = Date.parse(`${day}T${minute}${second}${zone.replace('UTC', 'Z')}`);
  // JavaScript takes February 30 for a day in March.
  if (Number.isNaN(milliseconds) || !new Date(day).toISOString().startsWith(day))
    throw new UsageError(
      `"${text}" is not a time`,
      'Give one such as 2024-05-01, 2024-05-01T12:00:00.5Z or @1714564800.',
    );
  return { sec: milliseconds / 1000, nsec: nanosecondsOf(fraction) };
}
