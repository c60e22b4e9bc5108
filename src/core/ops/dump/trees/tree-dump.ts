// What a dump of trees consists of, and in which order.
import { BtrkitError, DamageError, orDamage } from '../../../base/errors.js';
import type { Logical, U64 } from '../../../base/numbers.js';
import { TreeId, treeName } from '../../../format/key.js';
import { BackupRoots, MAX_LEVEL } from '../../../format/superblock.js';
import { TreeBlock } from '../../../format/tree-block.js';
import type { Forest } from '../../../tree/forest.js';
import { TreeWalk } from '../../../tree/tree-walk.js';
import type { Volume } from '../../../volume/volume.js';
import { putKey } from '../items/notation.js';
import { keyJson, structJson } from '../items/struct-json.js';
import { exactSuperblock } from '../reports/superblock-copies.js';
import { type KeyRange, slotsIn } from './print-block.js';
import type { Part } from './print-job.js';
import { TextSink } from './text-sink.js';
import { rootsListedIn, superblockRoots, type TreeRoot } from './tree-roots.js';

export interface DumpScope {
  readonly range?: KeyRange;
  readonly depthFirst?: boolean;
  /** A line for each tree, and no blocks. */
  readonly rootsOnly?: boolean;
}

const TITLES = new Map<U64, string>([
  [TreeId.FS, 'fs tree'],
  ...Object.values(TreeId).flatMap((id) => (id === TreeId.FS ? [] : [[id, treeName(id)] as const])),
]);

function heading({ id, key, pointer, exact }: TreeRoot, rootsOnly = false): Part {
  const name = id === TreeId.LOG && !key ? 'log root tree' : (TITLES.get(id) ?? 'file tree');
  const { address, level = 0, generation = 0 } = { ...pointer, ...exact };
  const out = new TextSink();
  if (key) {
    out.put`${name} `;
    putKey(out, key);
    out.put` `;
  } else {
    out.put`${name}${rootsOnly ? ': ' : ''}`;
  }
  if (rootsOnly) out.put`${address} level ${level}`;
  const place = { address: BigInt(address), level, generation: BigInt(generation) };
  const json = { kind: 'tree', tree: BigInt(id), name, key: key ? keyJson(key) : null, ...place };
  return { text: out.result().toString(), json };
}

function damage(tree: U64, message: string, block?: Logical): Part {
  const json = {
    kind: 'damage',
    tree: BigInt(tree),
    block: Number.isSafeInteger(block) ? String(block) : null,
    message,
  };
  return { text: `damage: ${message}`, json, isDamage: true };
}

/** An unverified copy of a block, if one at least names the right address. */
function remainsAt(volume: Volume, address: Logical): TreeBlock | undefined {
  const bytes = Buffer.allocUnsafeSlow(volume.nodeSize);
  const faultOf = (): string | undefined => (new TreeBlock(bytes).address === address ? undefined : 'another block');
  return orDamage(() => volume.readFirstGood(address, bytes, faultOf)) ? undefined : new TreeBlock(bytes);
}

export class TreeDump {
  private bytesRead = 0;

  constructor(
    private readonly forest: Forest,
    private readonly scope: DumpScope,
  ) {}

  /** Every tree, or those with the given ids. The log's id stands for the tree that lists the logs. */
  *trees(ids?: readonly U64[]): Generator<Part> {
    const missing = new Set(ids);
    const first = superblockRoots(this.forest);
    for (const root of first) {
      if (!ids || missing.delete(root.id)) yield* this.tree(root);
    }
    const wanted = new Set(missing);
    let isListWhole = true;
    for (const lister of first.filter(({ id }) => !ids || (id === TreeId.ROOT && wanted.size > 0))) {
      // Where the blocks of the listing tree were shown, so was their damage.
      const isShown = !this.scope.rootsOnly && !this.scope.range && (ids?.includes(lister.id) ?? true);
      const errors: DamageError[] = [];
      for (const root of rootsListedIn(this.forest, lister, (error) => errors.push(error))) {
        if (ids && !wanted.has(root.id)) continue;
        missing.delete(root.id);
        yield* this.tree(root);
      }
      isListWhole &&= errors.length === 0;
      if (!isShown && (!ids || missing.size > 0)) yield* errors.map(({ message }) => damage(lister.id, message));
    }
    for (const id of missing) {
      const message = `the file system has no ${treeName(id)}`;
      if (isListWhole) throw new BtrkitError('ENOENT', message, { remedy: 'list', what: 'trees' });
      yield damage(id, `${message} among the roots that can be read`);
    }
  }

  /** The tree that lists the logs, then the log of each subvolume. */
  *logs(): Generator<Part> {
    for (const lister of superblockRoots(this.forest).filter(({ id }) => id === TreeId.LOG)) {
      yield* this.tree(lister);
      for (const root of rootsListedIn(this.forest, lister, () => {})) yield* this.tree(root);
    }
  }

  /** Whatever block is at an address, in use or not, and with `follow` all below it. */
  *block(address: Logical, follow = false): Generator<Part> {
    const { blocks, volume } = this.forest;
    const block = orDamage(() => blocks.readUncached(0, { address }));
    const id = (block instanceof DamageError ? remainsAt(volume, address) : block)?.owner ?? 0;
    yield* this.blocksOf({ id, pointer: { address } }, follow);
  }

  *backupRoots(): Generator<Part> {
    const { backups } = exactSuperblock(this.forest.volume);
    for (const [slot, backup] of backups.entries()) {
      const line = (label: string, name: 'tree' | 'extent' | 'chunk' | 'dev' | 'csum' | 'fs'): string =>
        `${label} root gen ${backup[`${name}RootGeneration`]} block ${backup[`${name}Root`]}`;
      const text = [
        `btrfs root backup slot ${slot}\n\t${line('tree', 'tree')}`,
        line('extent', 'extent'),
        line('chunk', 'chunk'),
        line('device', 'dev'),
        line('csum', 'csum'),
        line('fs', 'fs'),
        `${backup.bytesUsed} used ${backup.totalBytes} total ${backup.deviceCount} devices`,
      ].join('\n\t\t');
      yield { text, json: { kind: 'backup', slot, ...structJson(BackupRoots, backup) } };
    }
  }

  summary(): Part {
    const { totalBytes, bytesUsed, fsid } = exactSuperblock(this.forest.volume);
    return {
      text: `total bytes ${totalBytes}\nbytes used ${bytesUsed}\nuuid ${fsid}`,
      json: { kind: 'summary', totalBytes: BigInt(totalBytes), bytesUsed: BigInt(bytesUsed), fsid },
    };
  }

  private *tree(root: TreeRoot): Generator<Part> {
    yield heading(root, this.scope.rootsOnly);
    if (!this.scope.rootsOnly) yield* this.blocksOf(root);
  }

  /** It goes on below a damaged node too, since each child is verified by itself. */
  private *blocksOf({ id, pointer: top, item }: TreeRoot, follow = true): Generator<Part> {
    const { blocks, volume } = this.forest;
    // Nodes that point at the same nodes many times over would make the dump endless.
    const expanded = new Set<Logical>();
    const repeats: Part[] = [];
    const walk = new TreeWalk(blocks, {
      rootItem: item,
      read: ({ pointer }) => blocks.readUncached(id, pointer),
      onDamage: (_, { pointer }) => remainsAt(volume, pointer.address),
      slots: (node, { pointer: { address, level = node.level } }) => {
        if (!follow || node.level > MAX_LEVEL || node.level !== level) return [];
        const isRepeat = expanded.has(address);
        if (isRepeat) repeats.push(damage(id, `block ${address} is in its tree twice`, address));
        expanded.add(address);
        return isRepeat ? [] : slotsIn(node, this.scope.range);
      },
    });
    const order = this.scope.depthFirst ? 'depthFirst' : 'breadthFirst';
    for (const { pointer, block, damage: error } of walk[order]({ tree: id, pointer: top })) {
      yield* repeats.splice(0);
      if (error) yield damage(id, block ? `${error.message}; it follows unverified` : error.message, pointer.address);
      if (block) yield { tree: id, block: block.bytes };
      volume.observer.progress('Dumping', (this.bytesRead += volume.nodeSize), undefined, 'bytes');
    }
    yield* repeats;
  }
}
