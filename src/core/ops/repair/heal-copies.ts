// Rewrites bad mirrors, parity and superblocks in place. Only bad bytes are written over, so a power cut does no harm.
import { DamageError, orDamage } from '../../base/errors.js';
import { formatSize, plural } from '../../base/sizes.js';
import { hasLog } from '../../log/log-trees.js';
import { replayLog } from '../../log/replay.js';
import { healData, healParity, overwrite, rewriteSuperblocks } from '../../transaction/without-commit.js';
import type { Forest } from '../../tree/forest.js';
import type { Finding } from '../check/report/findings.js';
import type { Notes } from '../../recovery/notes.js';

/** Superblocks wait until nothing else is left, since they make a stale device count as fresh. */
export function healCopies(forest: Forest, findings: readonly Finding[], notes: Notes): void {
  const { volume } = forest;
  const totals = { blocks: 0, data: 0, parity: 0 };
  for (const finding of findings) {
    const { code, tree = 0, pointer, range, copy = 0, parityPlace } = finding;
    if (pointer) {
      const good = orDamage(() => forest.blocks.readUncached(tree, pointer));
      if (good instanceof DamageError) continue;
      overwrite(volume, pointer.address, good.bytes);
      totals.blocks++;
    } else if (code.startsWith('data-') && range) {
      healData(forest, range.start, range.end);
      totals.data += range.end - range.start;
    } else if (parityPlace && range) {
      healParity(volume, range, copy, parityPlace);
      totals.parity += range.end - range.start;
    }
  }
  volume.flush();
  if (totals.blocks > 0) notes.add('fix', `rewrote ${plural(totals.blocks, 'bad copy', 'bad copies')} of tree blocks`);
  if (totals.data > 0) notes.add('fix', `rewrote ${formatSize(totals.data)} of data from good copies`);
  if (totals.parity > 0) notes.add('fix', `rewrote ${formatSize(totals.parity)} of parity`);
}

/** The log stays as it is. */
export function healSuperblocks(forest: Forest, notes: Notes): void {
  rewriteSuperblocks(forest, () =>
    hasLog(forest) ? replayLog(forest.lastCommit(), { readData: false }).log.footprint : undefined,
  );
  notes.add('fix', 'rewrote the superblocks from the newest good one');
}
