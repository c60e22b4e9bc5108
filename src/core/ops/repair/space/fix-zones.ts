import type { Finding } from '../../check/report/findings.js';
import type { Chunk } from '../../../format/chunk-items.js';
import { beginTransaction } from '../../../session/open.js';
import { relocateGroups } from '../../../relocation/relocate.js';
import type { Forest } from '../../../tree/forest.js';
import type { Notes } from '../notes.js';

/** Nothing in a sequential zone can be rewritten, so a group with any fault is moved whole. Any commit mends the rest. */
export function fixZones(forest: Forest, findings: readonly Finding[], notes: Notes): void {
  const chunks = new Set<Chunk>();
  for (const { range, block } of findings) {
    const chunk = forest.volume.chunks.find(range?.start ?? block ?? 0);
    if (chunk) chunks.add(chunk);
  }
  const transaction = beginTransaction(forest);
  if (chunks.size > 0) relocateGroups(transaction, [...chunks]);
  transaction.commit();
  for (const { start } of chunks) notes.add('fix', `moved the block group at ${start} to other zones`);
  if (chunks.size === 0) notes.add('fix', 'put the zones in order');
}
