// Opens a file system as a mount would show it.
import { closing, closingOnError } from '../base/closing.js';
import { adviceOf, orError } from '../base/errors.js';
import type { Observer } from '../base/observer.js';
import type { Device } from '../device/device.js';
import { type Access, type ImageSource, openDevices, requireWritableDisks } from '../device/open-devices.js';
import { FileSystem } from '../fs/read/file-system.js';
import { hasLog } from '../log/log-trees.js';
import { replayLog, requireCommittable, transactionAfter } from '../log/replay.js';
import { openImage, withVolume } from '../recovery/open-forest.js';
import { keepRoomForTrees } from '../relocation/reclaim-groups.js';
import { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import { readingViewOf, type ViewOptions } from './view.js';

/** Opens an image for `use`, and closes it again if that throws. */
export function openWith<T>(open: () => Forest, use: (forest: Forest) => T): T {
  const forest = open();
  return closingOnError([forest.volume], () => use(forest));
}

/** Close `forest.volume` when done. */
export function openForReading(source: ImageSource, observer: Observer, options: ViewOptions = {}): FileSystem {
  return withVolume(source, 'read', observer, (volume) => readingViewOf(volume, source.recovery, options));
}

/** A transaction that starts with the log's replay, if there is a log. A log with faults is refused. */
export function beginTransaction(forest: Forest): Transaction {
  if (!hasLog(forest)) return new Transaction(forest);
  const replay = replayLog(forest);
  requireCommittable(replay);
  return transactionAfter(forest, replay);
}

/** Opens and locks the devices, and starts the undo file. A dry run keeps its writes apart. */
export function openForWriting(source: ImageSource, observer: Observer, { dryRun = false } = {}): Forest {
  return openImage(source, dryRun ? 'dry-run' : 'write', observer);
}

/** For a job that makes its own transactions. */
export function withWritable<T>(
  source: ImageSource,
  observer: Observer,
  options: { dryRun?: boolean },
  job: (forest: Forest) => T,
): T {
  const forest = openForWriting(source, observer, options);
  if (options.dryRun) warnIfUnwritable(source, observer);
  return closing([forest.volume], () => job(forest));
}

/** The same for a job that opens the file system anew after each of its steps, as a repair does. */
export function withDevices<T>(
  source: ImageSource,
  access: Access,
  observer: Observer,
  job: (devices: Device[]) => T,
): T {
  const devices = openDevices(source, access, observer);
  return closing(devices, () => job(devices));
}

/** For a dry run whose listing is of use by itself, and so is not refused as the real run would be. */
export function warnIfUnwritable(source: ImageSource, observer: Observer): void {
  const refusal = orError(() => void requireWritableDisks(source));
  if (refusal) observer.warn(`the real run would be refused: ${refusal.message}`, adviceOf(refusal));
}

/** Commits, and does the upkeep that Linux does in the background. */
export function commitWithUpkeep(transaction: Transaction): void {
  transaction.commit();
  keepRoomForTrees(transaction.forest);
}
