import type { Environment } from '../../../base/environment.js';
import type { Observer } from '../../../base/observer.js';
import { TreeId } from '../../../format/key.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { createSubvolumeTree, putDefaultSubvolume, putRootRefs } from '../../../fs/subvolume/roots.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { Volume } from '../../../volume/volume.js';
import { DataRecords } from '../data/data-records.js';
import type { ContentSize } from '../space-plan.js';
import { BlockCounter, type ItemSink } from './item-sink.js';
import { type NumberedSubvolume, numberInodes } from './numbering.js';
import type { SubvolumeOption } from '../../shape.js';
import type { FileId } from '../staged-folder.js';
import { type ItemContext, SubvolumeItems } from './subvolume-items.js';

const PROGRESS_STEP = 1024;

/** The trees that hold the staged files and the checksums of their data. */
export class Trees {
  readonly inodeCount: number;
  private readonly subvolumes: NumberedSubvolume[];
  private readonly records: DataRecords;

  constructor(
    private readonly context: ItemContext,
    private readonly subvolumeTops: ReadonlyMap<FileId, SubvolumeOption>,
    private readonly observer: Observer,
  ) {
    this.subvolumes = numberInodes(context.files, new Set(subvolumeTops.keys()));
    this.records = new DataRecords(context.data, context.files, this.subvolumes);
    this.inodeCount = this.subvolumes.reduce((sum, { files }) => sum + files.length, 0);
  }

  /** Goes through all items once without keeping them, to learn what room they need. */
  measure(volume: Volume): ContentSize {
    const { settings, data } = this.context;
    const { usedExtents, referenceCount } = this.records;
    let [fileBlocks, done] = [0, 0];
    for (const subvolume of this.subvolumes) {
      const counter = new BlockCounter(settings.nodeSize);
      done = this.emit(subvolume, counter, 'Measuring the trees', done);
      fileBlocks += counter.blocks;
    }
    const checksums = new BlockCounter(settings.nodeSize);
    data.emitChecksums(checksums, usedExtents, settings);
    const stripes = settings.features.has('raid-stripe-tree') ? new BlockCounter(settings.nodeSize) : undefined;
    if (stripes) data.emitStripeExtents(stripes, usedExtents, volume);
    return {
      fileBlocks,
      checksumBlocks: checksums.blocks + (stripes?.blocks ?? 0),
      dataExtents: usedExtents.length,
      dataReferences: referenceCount,
      subvolumes: this.subvolumes.length,
    };
  }

  write(transaction: Transaction, environment: Environment): void {
    const { forest } = transaction;
    const { settings, data } = this.context;
    // Quotas are counted as the transaction meets each pointer to data.
    if (!forest.findTree(TreeId.QUOTA)) this.records.load(transaction);
    putDefaultSubvolume(transaction, TreeId.FS);
    let done = 0;
    for (const subvolume of this.subvolumes) {
      const { id, top, place } = subvolume;
      const { isReadOnly: readOnly, isDefault } = this.subvolumeTops.get(top) ?? {};
      const identity = { uuid: environment.newUuid(), time: environment.now() };
      createSubvolumeTree(forest, id, { ...identity, readOnly, parent: place?.subvolume });
      if (place) putRootRefs(forest, place.subvolume, id, place.ref);
      if (isDefault) putDefaultSubvolume(transaction, id);
      const loader = transaction.bulkLoad(forest.tree(id));
      done = this.emit(subvolume, loader, 'Writing the trees', done);
      loader.finish();
    }
    const loader = transaction.bulkLoad(forest.tree(TreeId.CSUM));
    data.emitChecksums(loader, this.records.usedExtents, settings);
    loader.finish();
    if (!settings.features.has('raid-stripe-tree')) return;
    const stripes = transaction.bulkLoad(forest.tree(TreeId.RAID_STRIPE));
    data.emitStripeExtents(stripes, this.records.usedExtents, forest.volume);
    stripes.finish();
  }

  /** Returns how many inodes of all subvolumes are done then. */
  private emit(subvolume: NumberedSubvolume, sink: ItemSink, task: string, done: number): number {
    const items = new SubvolumeItems(this.context, subvolume, sink);
    for (let index = 0; index < subvolume.files.length; index++) {
      items.add(TOP_FOLDER + index);
      if (index % PROGRESS_STEP === 0) this.observer.progress(task, done + index, this.inodeCount);
    }
    return done + subvolume.files.length;
  }
}
