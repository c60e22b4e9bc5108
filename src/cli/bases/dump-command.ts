// What the dump commands share.
import * as Flags from '@oclif/core/flags';
import { UsageError } from '../../core/base/errors.js';
import { formatSize } from '../../core/base/sizes.js';
import { type Needs, openForDump } from '../../core/ops/dump/open.js';
import type { Forest } from '../../core/tree/forest.js';
import type { Context } from '../command.js';

/** Refuses what a double would round. */
export function parseAddress(text: string): number {
  const address = /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : NaN;
  if (Number.isSafeInteger(address)) return address;
  throw new UsageError(`"${text}" is not an address`, 'Give a number of bytes below 2^53, in decimal or with 0x.');
}

export const addressFlag = Flags.custom<number>({ helpValue: 'ADDRESS', parse: async (text) => parseAddress(text) });

/** A size in a table. Null is one that damage hides. */
export function sizeText(bytes: bigint | null): string {
  return bytes === null ? '?' : formatSize(Number(bytes));
}

export function placesText(places: readonly { devid: bigint; offset: bigint }[]): string {
  return places.map(({ devid, offset }) => `${devid}:${offset}`).join(' ');
}

/** The file system as it is on disk. */
export function openTrees(context: Context, needs: Needs, source = context.source): Forest {
  const forest = openForDump(source, needs, context.observer);
  context.own(forest.volume);
  return forest;
}
