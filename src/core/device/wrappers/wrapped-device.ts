import type { Physical } from '../../base/numbers.js';
import type { Device } from '../device.js';

/** Passes on all that a subclass does not change. */
export abstract class WrappedDevice implements Device {
  readonly name: string;
  readonly sectorSize?: number;
  readonly resize?: (size: number) => void;

  constructor(protected readonly base: Device) {
    this.name = base.name;
    this.sectorSize = base.sectorSize;
    this.resize = base.resize?.bind(base);
  }

  get size(): number {
    return this.base.size;
  }

  abstract read(into: Uint8Array, offset: Physical): void;
  write(data: Uint8Array, offset: Physical): void {
    this.base.write(data, offset);
  }

  discard(offset: Physical, length: number): boolean {
    return this.base.discard?.(offset, length) ?? false;
  }

  flush(): void {
    this.base.flush();
  }

  close(): void {
    this.base.close();
  }
}
