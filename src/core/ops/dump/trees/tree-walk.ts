// The blocks of one tree in the order of a dump, with what is left of the damaged ones.
import { DamageError, orDamage } from '../../../base/errors.js';
import { MAX_LEVEL } from '../../../format/superblock.js';
import { type BlockPointer, TreeBlock } from '../../../format/tree-block.js';
import type { Forest } from '../../../tree/forest.js';
import { type KeyRange, slotsIn } from './print-block.js';
import { isFreed, type TreeRoot } from './tree-roots.js';

export interface Visit {
  readonly pointer: BlockPointer;
  /** With a `fault`, an unverified copy, if one at least names the right address. */
  readonly block?: TreeBlock;
  readonly fault?: string;
}

export class TreeWalk {
  /** Nodes that point at the same nodes many times over would make the dump endless. */
  private readonly expanded = new Set<number>();

  constructor(
    private readonly forest: Forest,
    private readonly root: TreeRoot,
    private readonly range?: KeyRange,
  ) {}

  visit(pointer = this.root.pointer): Visit {
    const block = orDamage(() => this.forest.blocks.readUncached(this.root.id, pointer));
    if (!(block instanceof DamageError)) return { pointer, block };
    return { pointer, block: this.remainsAt(pointer.address), fault: block.message };
  }

  /** Level by level. */
  *breadthFirst(): Generator<Visit> {
    const nodes = [this.visit()];
    yield nodes[0];
    for (const node of nodes) {
      for (const child of this.childrenOf(node)) {
        yield child;
        if (child.block?.level) nodes.push(child);
      }
    }
  }

  *depthFirst(visit = this.visit()): Generator<Visit> {
    yield visit;
    for (const child of this.childrenOf(visit)) yield* this.depthFirst(child);
  }

  /** Those of a damaged node too, since each is verified by itself. */
  private *childrenOf({ pointer, block }: Visit): Generator<Visit> {
    if (!block || block.level === 0 || block.level > MAX_LEVEL) return;
    if (block.level !== (pointer.level ?? block.level)) return;
    if (this.expanded.has(pointer.address)) {
      yield { pointer, fault: `block ${pointer.address} is in its tree twice` };
      return;
    }
    this.expanded.add(pointer.address);
    for (const slot of slotsIn(block, this.range)) {
      if (!isFreed(this.root, block, slot)) yield this.visit(block.childPointer(slot));
    }
  }

  private remainsAt(address: number): TreeBlock | undefined {
    const { volume } = this.forest;
    const bytes = Buffer.allocUnsafeSlow(volume.nodeSize);
    const faultOf = (): string | undefined => (new TreeBlock(bytes).address === address ? undefined : 'another block');
    return orDamage(() => volume.readFirstGood(address, bytes, faultOf)) ? undefined : new TreeBlock(bytes);
  }
}
