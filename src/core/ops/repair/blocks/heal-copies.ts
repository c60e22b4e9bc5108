// Rewrites bad mirrors, parity and superblocks in place. Only bad bytes are written over, so a power cut does no harm.
import { DamageError, orDamage } from '../../../base/errors.js';
import { KIB, type Logical } from '../../../base/numbers.js';
import { formatSize, plural } from '../../../base/sizes.js';
import { TreeId } from '../../../format/key.js';
import { hasLog } from '../../../log/log-trees.js';
import { replayLog } from '../../../log/replay.js';
import { rewriteSuperblocks } from '../../../transaction/without-commit.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import type { Forest } from '../../../tree/forest.js';
import { readSectors } from '../../../tree/read-sectors.js';
import type { Volume } from '../../../volume/volume.js';
import type { Finding } from '../../check/report/findings.js';
import type { Notes } from '../notes.js';

const HEALED_AT_ONCE = 64 * KIB;

export function overwrite(volume: Volume, address: Logical, good: Buffer): void {
  for (const { address: at, length, places } of volume.chunks.pieces(address, good.length)) {
    const part = good.subarray(at - address, at - address + length);
    for (const place of places) if (volume.members.get(place.devid)?.isSeed === false) volume.correctPlace(place, part);
  }
}

function healData(forest: Forest, start: Logical, end: Logical): void {
  const { volume } = forest;
  for (let at = start; at < end; at += HEALED_AT_ONCE) {
    const data = Buffer.alloc(Math.min(HEALED_AT_ONCE, end - at));
    const runs = [...new ChecksumItems(forest.tree(TreeId.CSUM)).runs(at, at + data.length)];
    if (readSectors(volume, at, data, runs).length === 0) overwrite(volume, at, data);
  }
}

function healParity(volume: Volume, { range, copy = 0, parityPlace }: Finding): void {
  if (!range || !parityPlace) return;
  const read = (at: Logical, into: Buffer): void => volume.readCopy(at, into, 0);
  volume.writePlace(parityPlace, volume.expectedParity(range.start, range.end - range.start, read)[copy]);
}

/** Superblocks wait until nothing else is left, since they make a stale device count as fresh. */
export function healCopies(forest: Forest, findings: readonly Finding[], notes: Notes): void {
  const { volume } = forest;
  const totals = { blocks: 0, data: 0, parity: 0 };
  for (const finding of findings) {
    const { code, tree = 0, pointer, range } = finding;
    if (pointer) {
      const good = orDamage(() => forest.blocks.readUncached(tree, pointer));
      if (good instanceof DamageError) continue;
      overwrite(volume, pointer.address, good.bytes);
      totals.blocks++;
    } else if (code.startsWith('data-') && range) {
      healData(forest, range.start, range.end);
      totals.data += range.end - range.start;
    } else if (code === 'parity' && range) {
      healParity(volume, finding);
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
