import { RangeSet } from '../../../base/ranges.js';
import { formatSize, plural } from '../../../base/sizes.js';
import type { Notes } from '../../../recovery/notes.js';
import { relocateData } from '../../../relocation/relocate.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { Finding } from '../../check/report/findings.js';

/**
 * Heals bad copies of data where nothing can be rewritten: their extents are written anew, each sector from a good copy.
 * One that has none keeps its checksum, and so stays known as bad.
 */
export function moveBadCopies(transaction: Transaction, findings: readonly Finding[], notes: Notes): void {
  const bad = new RangeSet(findings.flatMap(({ range }) => range ?? []));
  const moved = relocateData(transaction, bad, { onBadSector() {} });
  transaction.commit();
  notes.add(
    'fix',
    `moved ${plural(moved.length, 'extent')} with ${formatSize(bad.total)} of bad copies, from good ones`,
  );
}
