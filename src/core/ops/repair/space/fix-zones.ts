import type { Chunk } from '../../../format/chunk-items.js';
import { relocateGroups } from '../../../relocation/relocate.js';
import { beginTransaction } from '../../../session/open.js';
import type { Forest } from '../../../tree/forest.js';
import type { Finding } from '../../check/report/findings.js';
import { moveBadCopies } from '../data/move-bad-copies.js';

import type { Notes } from '../../../recovery/notes.js';

/** Nothing in a sequential zone can be rewritten, so what has a fault is moved. Any commit mends the rest. */
export function fixZones(forest: Forest, findings: readonly Finding[], notes: Notes): void {
  const chunks = new Set<Chunk>();
  const badData = findings.filter(({ code }) => code === 'data-copy');
  for (const { range, block } of findings.filter(({ code }) => code !== 'data-copy')) {
    const chunk = forest.volume.chunks.find(range?.start ?? block ?? 0);
    if (chunk) chunks.add(chunk);
  }
  const transaction = beginTransaction(forest);
  // The next round finds the bad copies that moving the groups has left.
  if (chunks.size > 0) relocateGroups(transaction, [...chunks]);
  else if (badData.length > 0) return moveBadCopies(transaction, badData, notes);
  transaction.commit();
  for (const { start } of chunks) notes.add('fix', `moved the block group at ${start} to other zones`);
  if (chunks.size === 0) notes.add('fix', 'put the zones in order');
}
