// Rebuilds a lost chunk tree. The device tree says where each chunk lies, and its block group what it is.
import { NULL_UUID } from '../../base/environment.js';
import { DamageError, orDamage } from '../../base/errors.js';
import { type Logical, MAX_U64, safeNumber } from '../../base/numbers.js';
import {
  BlockGroupItem,
  type Chunk,
  decodeChunk,
  DevExtent,
  deviceExtentLength,
  DevItem,
  encodeChunk,
  profileOf,
  type Stripe,
} from '../../format/chunk-items.js';
import { ItemType, key, ObjectId, TreeId } from '../../format/key.js';
import { systemChunksOf } from '../../format/superblock.js';
import type { BlockPointer, Item } from '../../format/tree-block.js';
import type { Volume } from '../../volume/volume.js';
import type { BlockReader } from '../block-reader.js';
import type { Forest } from '../forest.js';
import { TreeReader } from '../tree-reader.js';
import { forestUnder, recordedRoots, type RootCandidate, scannedRoots } from './root-candidates.js';
import { scanDevices, ScannedBlockReader } from './scan.js';
import { orderStripes } from './stripe-order.js';

const MAX_ROOTS_TRIED = 16;

/** What is left of chunk trees of any age. Newer ones are added first. */
class Remains {
  readonly chunks: Chunk[] = [];
  readonly devices = new Map<number, DevItem>();

  constructor(readonly volume: Volume) {
    orDamage(() => this.chunks.push(...systemChunksOf(volume.superblock)));
  }

  addTree(blocks: BlockReader, root: BlockPointer): void {
    for (const item of new TreeReader(TreeId.CHUNK, blocks, root).items(undefined, undefined, () => {}))
      orDamage(() => this.add(item));
  }

  /** Maps addresses by the newest chunk that is known for each. */
  mapProvisionally(): void {
    const { chunks } = this.volume;
    chunks.clear();
    for (const chunk of this.chunks) if (!chunks.find(chunk.start)) orDamage(() => chunks.set(chunk));
  }

  private add({ key: { type, offset }, data }: Item): void {
    if (type === ItemType.CHUNK_ITEM) this.chunks.push(decodeChunk(safeNumber(offset), data));
    const device = type === ItemType.DEV_ITEM ? DevItem.decode(data) : undefined;
    if (device && !this.devices.has(device.devid)) this.devices.set(device.devid, device);
  }
}

interface Derived {
  readonly chunks: Chunk[];
  readonly guessed: Logical[];
  readonly generation: number;
}

function deviceItemOf({ volume, devices }: Remains, devid: number): DevItem | undefined {
  const member = volume.members.get(devid);
  return (member?.isStale ? devices.get(devid) : undefined) ?? member?.superblock.device ?? devices.get(devid);
}

/** By the start of their chunk. */
function deviceExtents(forest: Forest, remains: Remains): Map<Logical, { length: number; stripes: Stripe[] }> {
  const extents = new Map<Logical, { length: number; stripes: Stripe[] }>();
  for (const item of forest.tree(TreeId.DEV).items()) {
    if (item.key.type !== ItemType.DEV_EXTENT) continue;
    const { chunkOffset, length } = DevExtent.decode(item.data);
    const devid = safeNumber(item.key.objectid);
    const stripe = {
      devid,
      offset: safeNumber(item.key.offset),
      deviceUuid: deviceItemOf(remains, devid)?.uuid ?? NULL_UUID,
    };
    extents.set(chunkOffset, { length, stripes: [...(extents.get(chunkOffset)?.stripes ?? []), stripe] });
  }
  return extents;
}

function chunkOfGroup(forest: Forest, start: Logical, stripes: Stripe[]): { chunk: Chunk; used: number } {
  const groups = forest.findTree(TreeId.BLOCK_GROUP) ?? forest.tree(TreeId.EXTENT);
  const group = groups.first(key(start, ItemType.BLOCK_GROUP_ITEM), key(start, ItemType.BLOCK_GROUP_ITEM, MAX_U64));
  if (!group) throw new DamageError(`the chunk at ${start} has no block group`);
  const { flags: type, used } = BlockGroupItem.decode(group.data);
  const chunk = { start, length: safeNumber(group.key.offset), type, profile: profileOf(type), stripes };
  // Decoding refuses what could not be mapped.
  return { chunk: decodeChunk(start, encodeChunk(chunk, forest.volume.sectorSize)), used };
}

function derive(blocks: BlockReader, root: RootCandidate, remains: Remains): Derived {
  const forest = forestUnder(blocks, root);
  const known = new Map<Logical, Chunk[]>();
  for (const chunk of remains.chunks) known.set(chunk.start, [...(known.get(chunk.start) ?? []), chunk]);
  const guessed: Logical[] = [];
  const chunks = Array.from(deviceExtents(forest, remains), ([start, { length, stripes }]): Chunk => {
    const isThere = ({ devid, offset }: Stripe): boolean =>
      stripes.some((each) => each.devid === devid && each.offset === offset);
    const survivor = known
      .get(start)
      ?.find(
        (chunk) =>
          deviceExtentLength(chunk) === length &&
          chunk.stripes.length === stripes.length &&
          chunk.stripes.every(isThere),
      );
    if (survivor) return survivor;
    const { chunk, used } = chunkOfGroup(forest, start, stripes);
    if (!chunk.profile.striped) return chunk;
    const order = orderStripes(forest, chunk);
    if (order.isGuessed && used > 0) guessed.push(start);
    return { ...chunk, stripes: order.stripes };
  });
  if (chunks.length === 0) throw new DamageError('the device tree has no extents');
  return { chunks, guessed, generation: root.generation };
}

function deriveFromAny(blocks: BlockReader, roots: readonly RootCandidate[], remains: Remains): Derived | undefined {
  for (const root of roots.slice(0, MAX_ROOTS_TRIED)) {
    const derived = orDamage(() => derive(blocks, root, remains));
    if (!(derived instanceof DamageError)) return derived;
  }
  return undefined;
}

function deriveByScan(remains: Remains): Derived | undefined {
  const { volume } = remains;
  const blocks = new ScannedBlockReader(volume);
  const { generation } = volume.superblock;
  for (const sighting of scanDevices(blocks)) {
    if (sighting.owner === TreeId.CHUNK && sighting.level === 0 && sighting.generation <= generation)
      remains.addTree(blocks, sighting);
  }
  const roots = [...recordedRoots(volume.superblock), ...scannedRoots(blocks)];
  return deriveFromAny(
    blocks,
    roots.filter((root) => root.generation <= generation),
    remains,
  );
}

function fillChunkTree(forest: Forest, remains: Remains): void {
  const { chunks, members, sectorSize } = forest.volume;
  const tree = forest.createTree(TreeId.CHUNK);
  const used = new Map([...members.keys()].map((devid) => [devid, 0]));
  for (const chunk of chunks) {
    tree.put(key(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM, chunk.start), encodeChunk(chunk, sectorSize));
    for (const { devid } of chunk.stripes) used.set(devid, (used.get(devid) ?? 0) + deviceExtentLength(chunk));
  }
  for (const [devid, bytesUsed] of used)
    forest.putDevItem({ ...(deviceItemOf(remains, devid) ?? DevItem.create({ devid })), bytesUsed });
}

/**
 * Fills the volume's chunk map, and gives the forest a chunk tree of drafts. Older chunk trees only show the way to the
 * device tree, since they lack the newer chunks. The devices are scanned if they do not.
 */
export function recoverChunkTree(forest: Forest, lost: BlockPointer, loss: DamageError): void {
  const { volume, blocks } = forest;
  const { superblock } = volume;
  const remains = new Remains(volume);
  remains.addTree(blocks, lost);
  for (const backup of superblock.backups.toSorted(
    (left, right) => right.chunkRootGeneration - left.chunkRootGeneration,
  ))
    remains.addTree(blocks, { address: backup.chunkRoot, generation: backup.chunkRootGeneration });
  remains.mapProvisionally();
  const derived = deriveFromAny(blocks, recordedRoots(superblock).slice(0, 1), remains) ?? deriveByScan(remains);
  if (derived) remains.chunks.splice(0, Infinity, ...derived.chunks);
  remains.mapProvisionally();
  if (!volume.chunks.find(superblock.root))
    throw new DamageError(loss.message, 'The chunks cannot be worked out from the other trees either.');
  fillChunkTree(forest, remains);
  volume.recovery.chunkTree = {
    replaced: lost,
    fault: loss.message,
    source: 'rebuilt',
    generation: derived?.generation ?? superblock.generation,
    isComplete: derived?.generation === superblock.generation,
    guessed: derived?.guessed ?? [],
  };
}
