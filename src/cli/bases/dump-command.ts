// What the dump commands share.
import * as Flags from '@oclif/core/flags';
import { closing } from '../../core/base/closing.js';
import { UsageError } from '../../core/base/errors.js';
import { formatSize } from '../../core/base/sizes.js';
import type { OnDamage } from '../../core/ops/dump/on-damage.js';
import { type Needs, openForDump } from '../../core/ops/dump/open.js';
import type { Forest } from '../../core/tree/forest.js';
import { BtrkitCommand } from '../command.js';
import { type ImageFlagValues, imageSource } from '../flags/image-flags.js';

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

export abstract class DumpCommand extends BtrkitCommand {
  protected readonly onDamage: OnDamage = ({ message }) => this.observer.damage(message);

  protected withImage<T>(image: string, flags: ImageFlagValues, needs: Needs, use: (forest: Forest) => T): T {
    const forest = openForDump(imageSource(image, flags), needs, this.observer);
    return closing([forest.volume], () => use(forest));
  }
}
