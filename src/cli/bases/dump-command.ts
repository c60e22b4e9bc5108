// What the dump commands share.
import type { Interfaces } from '@oclif/core';
import * as Flags from '@oclif/core/flags';
import { UsageError } from '../../core/base/errors.js';
import { formatSize } from '../../core/base/sizes.js';
import { type Needs, openForDump } from '../../core/ops/dump/open.js';
import type { Forest } from '../../core/tree/forest.js';
import { command, type Context, type Declaration, type Input, type Runnable } from '../command.js';
import { imageArg, imageFlags, jsonFlag } from '../flags/image-flags.js';

/** Refuses what a double would round. */
export function parseAddress(text: string): number {
  const address = /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : NaN;
  if (Number.isSafeInteger(address)) return address;
  throw new UsageError(`"${text}" is not an address`, 'Give a number of bytes below 2^53, in decimal or with 0x.');
}

export const addressFlag = Flags.custom<number>({ helpValue: 'ADDRESS', parse: async (text) => parseAddress(text) });

const dumpFlags = { ...jsonFlag, ...imageFlags };

/** A size in a table. Null is one that damage hides. */
export function sizeText(bytes: bigint | null): string {
  return bytes === null ? '?' : formatSize(Number(bytes));
}

export function placesText(places: readonly { devid: bigint; offset: bigint }[]): string {
  return places.map(({ devid, offset }) => `${devid}:${offset}`).join(' ');
}

/** Its arguments are those after IMAGE, and its flags are besides --json and those that say how to open the image. */
export function dumpCommand<
  Args extends Interfaces.ArgInput = Record<never, never>,
  Flags extends Interfaces.FlagInput = Record<never, never>,
>(
  dump: Omit<Declaration<Args, Flags>, 'args' | 'flags'> & {
    args?: Args;
    flags?: Flags;
    run(context: Context, input: Input<Args & { image: typeof imageArg }, Flags & typeof dumpFlags>): void;
  },
): Runnable {
  const args = { image: imageArg, ...(dump.args as Args) };
  return command({ ...dump, args, flags: { ...(dump.flags as Flags), ...dumpFlags } });
}

/** The file system as it is on disk. */
export function openTrees(context: Context, needs: Needs, source = context.source): Forest {
  const forest = openForDump(source, needs, context.observer);
  context.own(forest.volume);
  return forest;
}
