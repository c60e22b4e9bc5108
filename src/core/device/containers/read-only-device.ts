import { BtrkitError } from '../../base/errors.js';
import type { Physical } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { decompressing } from '../../format/codecs/compression.js';
import type { Device } from '../device.js';

/** A file format that holds a disk, or part of a file system. */
export interface Container {
  readonly name: string;
  /** The command that makes a raw image of it, before its two paths. */
  readonly toRaw: string;
  probe(file: Device): boolean;
  /** `backing` has the files that the user has named for it, and is used up from its start. */
  open(file: Device, backing: string[], observer: Observer): Device;
}

/** What is inside a file of some format that btrkit reads, but does not write. */
export abstract class ReadOnlyDevice implements Device {
  abstract readonly size: number;
  readonly name: string;

  constructor(protected readonly file: Device) {
    this.name = file.name;
  }

  abstract read(into: Uint8Array, offset: Physical): void;

  write(): void {
    throw new BtrkitError('EROFS', `${this.name} can only be read`);
  }

  flush(): void {}

  close(): void {
    this.file.close();
  }

  protected inflated(place: number, inflate: () => Buffer): Buffer {
    return decompressing(`${this.name} has bad compressed data at ${place}`, inflate);
  }
}
