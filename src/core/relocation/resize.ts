import { chunkGeometry } from '../alloc/chunk-geometry.js';
import { Leaves } from '../alloc/reserve.js';
import { BtrkitError, unixError, UsageError } from '../base/errors.js';
import { alignDown, alignUp } from '../base/numbers.js';
import { formatSize, parseSize } from '../base/sizes.js';
import type { Device } from '../device/device.js';
import type { DevItem } from '../format/chunk-items.js';
import type { EditContext } from '../fs/write/edit-context.js';
import { giveUpEnd } from '../transaction/without-commit.js';
import type { Forest } from '../tree/forest.js';
import { occupiedEnd, ShrinkPlan } from './shrink-plan.js';
import { Shrinker } from './shrink.js';

/** In zones, or else in MiB: room for the superblock and a chunk of each kind. */
const FEWEST_UNITS = 5;

export interface ResizeRequest {
  /** May be left out where only one device can be written, and else is 1. */
  readonly devid?: number;
  readonly size: 'max' | 'min' | { readonly to: number } | { readonly by: number };
}

export interface ResizeReport {
  readonly devid: number;
  /** The bytes of the device that the file system spans. */
  readonly before: number;
  readonly after: number;
}

/** Reads [DEVID:][+|-]SIZE, [DEVID:]max and [DEVID:]min. */
export function parseResize(text: string): ResizeRequest {
  const [, id, sign, amount] = /^(?:(\d+):)?([+-]?)(.*)$/s.exec(text) ?? [];
  const devid = id === undefined ? undefined : Number(id);
  if (amount !== 'max' && amount !== 'min') {
    const bytes = parseSize(amount);
    return { devid, size: sign === '' ? { to: bytes } : { by: sign === '+' ? bytes : -bytes } };
  }
  if (sign !== '') throw new UsageError(`"${text}" is not a size`, `Give just "${amount}".`);
  return { devid, size: amount };
}

/**
 * Changes how much of a device the file system spans, and commits. An image file grows before that commit and shrinks
 * after it, unless `keepFileSize`, so that it is never shorter than the file system.
 */
export function resize(context: EditContext, request: ResizeRequest, { keepFileSize = false } = {}): ResizeReport {
  const { item, device } = chooseDevice(context.forest, request.devid);
  const { devid, totalBytes: before } = item;
  const { volume } = context.forest;
  const { sizeUnit: unit, stripeUnit, spare } = chunkGeometry(volume);
  const floor = FEWEST_UNITS * stripeUnit;
  let after: number;
  if (request.size === 'min') {
    context.commitAround(() => new Shrinker(volume, devid).clearBeyond(floor));
    secureReserve(context, devid, before);
    const needed = alignUp(occupiedEnd(volume, devid), unit) + spare;
    after = Math.min(Math.max(needed, floor), before);
  } else {
    const { size } = request;
    after = alignDown(size === 'max' ? device.size : 'to' in size ? size.to : before + size.by, unit);
    if (after < floor) throw tooSmall(devid, Math.max(after, 0));
    clearBeyond(context, devid, after);
    if (after < before && !secureReserve(context, devid, after)) throw tooSmall(devid, after);
    if (after > device.size) growFile(device, after, keepFileSize);
  }
  const { forest, transaction } = context;
  forest.putDevItem({ ...(forest.devItems().get(devid) ?? item), totalBytes: after });
  transaction.superblock.totalBytes += after - before;
  context.commit();
  if (after < before) giveUpEnd(device, after, before, keepFileSize);
  return { devid, before, after };
}

function chooseDevice(forest: Forest, wanted: number | undefined): { item: DevItem; device: Device } {
  const { members } = forest.volume;
  const items = forest.devItems();
  const writable = [...items.keys()].filter((id) => members.get(id)?.isSeed === false);
  const devid = wanted ?? (writable.length === 1 ? writable[0] : 1);
  const [item, member] = [items.get(devid), members.get(devid)];
  const hint = `Put one of these ids before the size, as in ${writable[0]}:max: ${writable.join(', ')}.`;
  if (!item || !member) throw new BtrkitError('ENODEV', `the file system has no device ${devid}`, hint);
  if (member.isSeed) throw new BtrkitError('EROFS', `device ${devid} is a seed, which is never written`, hint);
  return { item, device: member.device };
}

function tooSmall(devid: number, size: number): BtrkitError {
  return unixError(
    'ENOSPC',
    `shrinking device ${devid} to ${formatSize(size)}`,
    'Remove files first, or give the size "min" to go as far as is possible.',
  );
}

function clearBeyond(context: EditContext, devid: number, size: number): void {
  const { forest } = context;
  const isClear = (): boolean => occupiedEnd(forest.volume, devid) <= size;
  if (isClear()) return;
  // Only a commit tells what pending changes free.
  if (forest.changedTrees().length > 0) context.commit();
  if (new ShrinkPlan(forest, devid).couldEverFit(size))
    context.commitAround(() => new Shrinker(forest.volume, devid).clearBeyond(size));
  if (!isClear()) throw tooSmall(devid, size);
}

/** The reserve may lie in the unallocated room that is to be cut off. Says whether it is safe. */
function secureReserve({ forest, transaction }: EditContext, devid: number, size: number): boolean {
  if (!chunkGeometry(forest.volume).writesInPlace) return true;
  const { allocator, treeRoom } = transaction;
  allocator.limitDevice(devid, size);
  while (treeRoom.secure({ evenIfAmple: true }));
  return treeRoom.leaves(Leaves.ALL);
}

function growFile(device: Device, size: number, keepFileSize: boolean): void {
  if (!device.resize || keepFileSize || !Number.isSafeInteger(size)) {
    throw new BtrkitError(
      'EFBIG',
      `cannot grow to ${formatSize(size)}: ${device.name} has only ${formatSize(device.size)}`,
      'Enlarge it first, and then give the size "max".',
    );
  }
  device.resize(size);
  device.flush();
}
