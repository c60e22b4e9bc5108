import { type ByteString, display } from '../../../base/byte-string.js';
import { DamageError, orDamage, REPAIR_HINT, unixError } from '../../../base/errors.js';
import { alignUp, MIB } from '../../../base/numbers.js';
import { type Compression, compressionName, parseCompression } from '../../../format/codecs/compression.js';
import { MAX_COMPRESSED_SIZE, MAX_EXTENT_SIZE } from '../../../format/file-extent-item.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { canCompress, ownCompression } from './compression-property.js';
import { writeExtents } from './write-extents.js';
import type { EditContext } from '../edit-context.js';
import { dropExtents, putExtent } from '../items/edit-extents.js';
import { type FileExtent, storedExtents } from '../../read/extent-map.js';
import { type ExtentUse, ExtentUses } from '../../read/extent-uses.js';
import { type FileNode, type NamedNode, nodeId } from '../../read/file-system.js';
import { walk } from '../../read/walk.js';

const DEFAULT_TARGET_SIZE = 32 * MIB;

export interface DefragOptions {
  /** Takes the files below a folder, but not those of other subvolumes. */
  readonly recursive?: boolean;
  /** An extent of this size is left alone. */
  readonly targetSize?: number;
  /** Rewrites all data so, whether it is fragmented or not; `false` stores it plainly. */
  readonly compression?: Compression | false;
  /** Also rewrites what snapshots or clones share, which then takes room twice. */
  readonly shared?: boolean;
}

export interface ExtentCount {
  extents: number;
  /** Of the extents on disk, whole, even where a file uses only a part. */
  diskBytes: number;
}

export interface DefragReport {
  files: number;
  changedFiles: number;
  rewrittenBytes: number;
  /** Extents that were left alone only because they are shared. */
  sharedExtents: number;
  readonly before: ExtentCount;
  readonly after: ExtentCount;
}

/** Neighbouring extents that are rewritten as one. */
interface Cluster {
  readonly start: number;
  readonly end: number;
  readonly extents: number;
  readonly compression: Compression | undefined;
}

/** Content and times stay as they are. */
export function defragment(context: EditContext, tops: Iterable<NamedNode>, options: DefragOptions = {}): DefragReport {
  const { observer } = context.forest.volume;
  const count = (): ExtentCount => ({ extents: 0, diskBytes: 0 });
  const report = { files: 0, changedFiles: 0, rewrittenBytes: 0, sharedExtents: 0, before: count(), after: count() };
  // All is planned before anything changes, because sharing can be looked up only in trees without drafts.
  context.transaction.settle();
  const finder = new ClusterFinder(new ExtentUses(context.forest), options, () => report.sharedExtents++);
  const jobs: (NamedNode & { clusters: Cluster[] })[] = [];
  for (const file of filesUnder(context, tops, options)) {
    observer.progress('looking for fragments', ++report.files);
    const clusters = finder.clustersOf(file.node);
    if (clusters.length > 0) jobs.push({ ...file, clusters });
    addExtents(file.node, clusters.length > 0 ? [report.before] : [report.before, report.after]);
  }
  const total = jobs.flatMap(({ clusters }) => clusters).reduce((sum, { start, end }) => sum + end - start, 0);
  for (const job of jobs) {
    const rewrittenBefore = report.rewrittenBytes;
    for (const cluster of job.clusters) {
      if (rewrite(context, job, cluster, options)) report.rewrittenBytes += cluster.end - cluster.start;
      observer.progress('defragmenting', report.rewrittenBytes, total, 'bytes');
      context.boundMemory();
    }
    if (report.rewrittenBytes > rewrittenBefore) report.changedFiles++;
    addExtents(job.node, [report.after]);
  }
  return report;
}

/** Each once, however many names it has. */
function* filesUnder(context: EditContext, tops: Iterable<NamedNode>, options: DefragOptions): Generator<NamedNode> {
  const seen = new Set<string>();
  const onFault = (path: ByteString, reason: string): never => {
    throw new DamageError(`${display(path)}: ${reason}`, REPAIR_HINT);
  };
  for (const top of tops) {
    const { node, path } = top;
    context.requireWritable(node.subvolume, path);
    if (node.kind === 'dir' && !options.recursive) throw unixError('EISDIR', display(path), { remedy: 'recurse' });
    if (node.kind !== 'dir' && node.kind !== 'file') throw unixError('EINVAL', display(path), 'Name a file or folder.');
    const enters = (visit: NamedNode): boolean => visit.node.subvolume.id === node.subvolume.id;
    for (const file of node.kind === 'dir' ? walk(context.fs, node, path, { onFault, enters }) : [top]) {
      if (file.node.kind === 'file' && seen.size < seen.add(nodeId(file.node)).size) yield file;
    }
  }
}

function addExtents({ subvolume, inode }: FileNode, counts: readonly ExtentCount[]): void {
  const addresses = new Set<number>();
  for (const { kind, diskAddress, diskLength } of storedExtents(subvolume, inode)) {
    if (kind === 'hole') continue;
    for (const count of counts) {
      count.extents++;
      if (!addresses.has(diskAddress)) count.diskBytes += diskLength;
    }
    addresses.add(diskAddress);
  }
}

class ClusterFinder {
  private readonly targetSize: number;

  constructor(
    private readonly uses: ExtentUses,
    private readonly options: DefragOptions,
    private readonly onShared: () => void,
  ) {
    this.targetSize = Math.min(options.targetSize ?? DEFAULT_TARGET_SIZE, MAX_EXTENT_SIZE);
  }

  clustersOf(file: FileNode): Cluster[] {
    const { subvolume, inode, item } = file;
    const end = alignUp(item.size, subvolume.volume.sectorSize);
    const wanted = [...storedExtents(subvolume, inode, 0, end)].filter(
      (extent) => extent.kind === 'regular' && extent.end <= end && this.isWanted(file, extent),
    );
    // A cluster is read whole, so an extent that claims more than there is must be refused first.
    for (const { diskAddress, diskLength } of wanted) subvolume.volume.chunks.at(diskAddress + diskLength - 1);
    // Sharing is looked up last, since it costs most.
    return this.runsOf(wanted)
      .filter((run) => this.clusterOf(file, run))
      .flatMap((run) => this.runsOf(run.filter((extent) => !this.isLeftShared(file, extent))))
      .flatMap((run) => this.clusterOf(file, run) ?? []);
  }

  /** Whether the options ask for another form of an extent, fragment or not. */
  private mustChange({ item }: FileNode, extent: FileExtent): boolean {
    const { compression } = this.options;
    return compression === false ? extent.compression !== 0 : compression !== undefined && canCompress(item.flags);
  }

  private isWanted(file: FileNode, extent: FileExtent): boolean {
    const small = extent.compression === 0 ? this.targetSize : Math.min(this.targetSize, MAX_COMPRESSED_SIZE);
    return extent.end - extent.start < small || this.mustChange(file, extent);
  }

  private isLeftShared({ subvolume, inode }: FileNode, { diskAddress, start, offset }: FileExtent): boolean {
    const isOther = ({ tree, inode: user, extent }: ExtentUse): boolean =>
      tree.id !== subvolume.id || user !== inode || extent.start - extent.offset !== start - offset;
    if (this.options.shared || !this.uses.find(diskAddress, isOther)) return false;
    this.onShared();
    return true;
  }

  /** A run ends at a gap, and once it has reached the target size. */
  private runsOf(extents: readonly FileExtent[]): FileExtent[][] {
    const runs: FileExtent[][] = [];
    for (const extent of extents) {
      const run = runs.at(-1);
      const joins =
        run?.at(-1)?.end === extent.start &&
        extent.start - run[0].start < this.targetSize &&
        extent.end - run[0].start <= MAX_EXTENT_SIZE;
      if (joins) run.push(extent);
      else runs.push([extent]);
    }
    return runs;
  }

  /** Undefined if nothing would be gained. What was compressed stays so. */
  private clusterOf(file: FileNode, run: readonly FileExtent[]): Cluster | undefined {
    const [{ start }, { end }] = [run[0], run[run.length - 1]];
    const { flags } = file.item;
    const stored = run.find((extent) => extent.compression !== 0)?.compression ?? 0;
    const usual = ownCompression(file, flags) ?? (stored === 0 ? undefined : parseCompression(compressionName(stored)));
    const compression = (canCompress(flags) && (this.options.compression ?? usual)) || undefined;
    const fewest = stored !== 0 && compression ? Math.ceil((end - start) / MAX_COMPRESSED_SIZE) : 1;
    const gains = run.length > fewest || run.some((extent) => this.mustChange(file, extent));
    return gains ? { start, end, extents: run.length, compression } : undefined;
  }
}

/** Says whether the file took the new extents. It does not if free space was in as many pieces as the cluster. */
function rewrite(context: EditContext, { node, path }: NamedNode, cluster: Cluster, options: DefragOptions): boolean {
  const { subvolume, inode, item } = node;
  const { start, end, compression } = cluster;
  const data = orDamage(() => context.fs.reader(node).read(start, end - start));
  if (data instanceof DamageError) throw new DamageError(`${display(path)}: ${data.message}`, { remedy: 'scrub' });
  const withChecksums = (item.flags & InodeFlag.NODATASUM) === 0;
  const extents = [...writeExtents(context.transaction, start, data, { compression, withChecksums })];
  if (options.compression === undefined && extents.length >= cluster.extents) return false;
  dropExtents(subvolume, inode, start, end);
  for (const extent of extents) putExtent(subvolume, inode, extent);
  subvolume.putInode(inode, subvolume.inode(inode));
  context.stamp(subvolume);
  return true;
}
