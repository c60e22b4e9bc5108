import { closing } from '../../base/closing.js';
import { BtrkitError, DamageError } from '../../base/errors.js';
import type { Physical } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import type { Device } from '../device.js';
import {
  isActive,
  isFailed,
  withPointer,
  type Zone,
  ZONE_SECTOR,
  type ZoneOrigin,
  type ZoneReport,
  type Zones,
} from './zones.js';

/** What holds the state of the zones beyond this process: a drive, or the report beside an image. */
export interface ZoneKeeper {
  /** Each of these is told the zone's state after the change. The device has checked that the change is allowed. */
  append(zone: Zone, data: Uint8Array, offset: Physical): void;
  reset(zone: Zone): void;
  finish(zone: Zone): void;
  /** Called after the bytes were flushed. */
  flush?(): void;
  close?(): void;
}

/** Keeps only the bytes, so the zones last as long as the device object. A reset leaves the bytes behind. */
function volatileKeeper(base: Device): ZoneKeeper {
  return { append: (_, data, offset) => base.write(data, offset), reset() {}, finish() {} };
}

/** Makes any device as strict as a host-managed drive. */
export class ZonedDevice implements Device, Zones {
  readonly name: string;
  readonly size: number;
  readonly zones: Zones = this;
  readonly zoneSize: number;
  readonly count: number;
  readonly maxActive: number;
  readonly origin: ZoneOrigin;
  readonly sectorSize: number | undefined;
  activeCount: number;
  private readonly table: Zone[];

  constructor(
    private readonly base: Device,
    report: ZoneReport,
    private readonly keeper: ZoneKeeper = volatileKeeper(base),
  ) {
    this.name = base.name;
    this.size = base.size;
    this.sectorSize = base.sectorSize;
    this.origin = report.origin;
    this.table = [...report.zones];
    this.zoneSize = this.table[0].length;
    this.count = this.table.length;
    this.maxActive = report.maxActive;
    this.activeCount = this.table.filter(isActive).length;
  }

  at(offset: Physical): Zone {
    const zone: Zone | undefined = this.table[Math.floor(offset / this.zoneSize)];
    if (!zone) throw new DamageError(`${this.name} has no zone at offset ${offset}`);
    return zone;
  }

  /** What lies beyond a write pointer is not hidden: in an image whose report is out of date, it may be the data. */
  read(into: Uint8Array, offset: Physical): void {
    this.base.read(into, offset);
  }

  knownMissing(start: Physical, end: Physical): Range[] {
    return this.base.knownMissing?.(start, end) ?? [];
  }

  write(data: Uint8Array, offset: Physical): void {
    if (data.length === 0) return;
    const zone = this.at(offset);
    const fault = this.faultOfWrite(zone, offset, offset + data.length);
    if (fault) throw this.refusal(zone, `a write of ${data.length} bytes at ${offset} ${fault}`);
    if (!zone.isSequential) return this.base.write(data, offset);
    const next = withPointer(zone, zone.written + data.length);
    this.keeper.append(next, data, offset);
    this.store(next);
  }

  reset(offset: Physical): void {
    const zone = this.managed(offset, 'reset');
    if (zone.condition === 'empty') return;
    const next = withPointer(zone, 0);
    this.keeper.reset(next);
    this.store(next);
  }

  finish(offset: Physical): void {
    const zone = this.managed(offset, 'finished');
    if (zone.condition === 'full') return;
    const next = withPointer(zone, zone.capacity);
    this.keeper.finish(next);
    this.store(next);
  }

  flush(): void {
    this.base.flush();
    this.keeper.flush?.();
  }

  close(): void {
    closing([this.base], () => this.keeper.close?.());
  }

  private faultOfWrite(zone: Zone, start: Physical, end: Physical): string | undefined {
    if (isFailed(zone)) return `finds it ${zone.condition}`;
    if (end > zone.start + zone.length) return 'crosses its end';
    if (!zone.isSequential) return undefined;
    if (zone.condition === 'full') return 'finds it full';
    if (start !== zone.start + zone.written) return `is not at its write pointer, ${zone.start + zone.written}`;
    if (end > zone.start + zone.capacity) return `goes past its capacity of ${zone.capacity} bytes`;
    if (end % (this.sectorSize ?? ZONE_SECTOR) !== 0) return 'is not of whole sectors';
    if (!isActive(zone) && this.maxActive > 0 && this.activeCount >= this.maxActive)
      return `would exceed the limit of ${this.maxActive} active zones`;
    return undefined;
  }

  private managed(offset: Physical, action: string): Zone {
    const zone = this.at(offset);
    if (zone.isSequential && !isFailed(zone)) return zone;
    throw this.refusal(zone, `it is ${zone.isSequential ? zone.condition : 'conventional'}, and cannot be ${action}`);
  }

  private refusal(zone: Zone, reason: string): BtrkitError {
    return new BtrkitError('ERR_ZONE', `${this.name}, zone ${zone.start / this.zoneSize}: ${reason}`, {
      remedy: 'list',
      what: 'zones',
    });
  }

  private store(zone: Zone): void {
    this.activeCount += Number(isActive(zone)) - Number(isActive(this.at(zone.start)));
    this.table[zone.start / this.zoneSize] = zone;
  }
}
