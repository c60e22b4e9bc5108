// A zoned device keeps each copy of its superblock as a log in two zones, which take turns.
import { DamageError, orDamage } from '../base/errors.js';
import { alignDown, alignUp, type Physical } from '../base/numbers.js';
import { type Device, readBytes } from '../device/device.js';
import { logLength } from '../device/zoned/infer.js';
import { isFailed, logStarts, type Zone, type Zones } from '../device/zoned/zones.js';
import { decodeSuperblock, SUPERBLOCK_SIZE } from '../format/superblock.js';

export type LogZoneState = 'conventional' | 'empty' | 'in-use' | 'full';

/** How many superblocks of each zone are tried when the newest is bad. */
const MAX_STEPS_BACK = 16;

function stateOf({ isSequential, written, capacity }: Zone): LogZoneState {
  if (!isSequential) return 'conventional';
  if (written === 0) return 'empty';
  return written + SUPERBLOCK_SIZE > capacity ? 'full' : 'in-use';
}

/** The log of one copy, as it is at the moment. Where its first zone is conventional, it is one place: that zone's start. */
export class SuperblockLog {
  constructor(
    private readonly device: Device,
    private readonly zones: Zones,
    readonly start: Physical,
  ) {}

  /** By copy. Only a device with zones of its own has any. */
  static allOf(device: Device): SuperblockLog[] {
    const { zones } = device;
    if (!zones || zones.origin === 'emulated') return [];
    return logStarts(device.size, zones.zoneSize).map((start) => new SuperblockLog(device, zones, start));
  }

  get pair(): [Zone, Zone] {
    return [this.zones.at(this.start), this.zones.at(this.start + this.zones.zoneSize)];
  }

  get states(): LogZoneState[] {
    return this.pair.map(stateOf);
  }

  /** Why no writer that keeps the rules leaves the zones like this. Linux does not mount such a device. */
  get fault(): string | undefined {
    const [first, second] = this.states;
    const failed = this.pair.find(isFailed);
    if (failed) return `one of its zones is ${failed.condition}`;
    if (first === 'conventional') return undefined;
    if (second === 'conventional') return 'its first zone is sequential, but its second is conventional';
    if (second === 'in-use' && first !== 'full') return 'its second zone is in use, although its first is not full';
    return undefined;
  }

  /** Where the newest superblock is, unless the log is empty. */
  newest(): Physical | undefined {
    if (this.states[0] === 'conventional') return this.start;
    const [current] = this.byAge();
    return current.written < SUPERBLOCK_SIZE ? undefined : lastSlot(current);
  }

  /** The last few superblocks, newest first. */
  *history(): Generator<Physical> {
    for (const zone of this.byAge()) yield* this.lastSlots(zone);
  }

  /** The newest superblock stays until the next is safe. A log that was in an impossible state is sound afterwards. */
  append(bytes: Buffer): void {
    const { device, zones } = this;
    const [first, second] = this.states;
    if (first === 'conventional') return device.write(bytes, this.start);
    const [current, older] = this.byAge();
    const isStray = second === 'in-use' && first !== 'full';
    const hasRoom = alignUp(current.written, SUPERBLOCK_SIZE) + SUPERBLOCK_SIZE <= current.capacity;
    const goesOn = hasRoom && !(isStray && current.start !== this.start);
    for (const zone of [current, older]) if (stateOf(zone) === 'full') zones.finish(zone.start);
    if (!goesOn) {
      if (!hasRoom) zones.finish(current.start);
      zones.reset(older.start);
      device.flush();
    }
    const { start, written } = zones.at((goesOn ? current : older).start);
    // A torn write can leave the pointer inside a slot.
    const padding = Buffer.alloc(alignUp(written, SUPERBLOCK_SIZE) - written);
    device.write(Buffer.concat([padding, bytes]), start + written);
    if (stateOf(zones.at(start)) === 'full') zones.finish(start);
    if (isStray && start === this.start) {
      device.flush();
      zones.reset(start + zones.zoneSize);
    }
  }

  /** The zone with the newest superblock, then the other. */
  private byAge(): [Zone, Zone] {
    const [first, second] = this.pair;
    const [firstState, secondState] = this.states;
    let isFirstNewer: boolean;
    if (secondState === 'empty' || secondState === 'conventional') isFirstNewer = true;
    else if (firstState === 'empty') isFirstNewer = false;
    else if (firstState !== secondState) isFirstNewer = firstState === 'in-use';
    else isFirstNewer = this.lastGeneration(first) > this.lastGeneration(second);
    return isFirstNewer ? [first, second] : [second, first];
  }

  /** That of the last superblock that is whole, so that one bad superblock does not make its zone the older. */
  private lastGeneration(zone: Zone): number {
    for (const offset of this.lastSlots(zone)) {
      const superblock = orDamage(() => decodeSuperblock(readBytes(this.device, offset, SUPERBLOCK_SIZE)));
      if (!(superblock instanceof DamageError)) return superblock.generation;
    }
    return -1;
  }

  /** A zone that was finished early ends in zeros, which are passed over. */
  private *lastSlots({ start, written }: Zone): Generator<Physical> {
    let end = logLength(this.device, start, alignDown(written, SUPERBLOCK_SIZE));
    for (let step = 0; step < MAX_STEPS_BACK && end > 0; step++) yield start + (end -= SUPERBLOCK_SIZE);
  }
}

/** In a full zone it ends at the capacity, not at the zone's end. */
function lastSlot(zone: Zone): Physical {
  const end = stateOf(zone) === 'full' ? zone.capacity : zone.written;
  return zone.start + alignDown(end, SUPERBLOCK_SIZE) - SUPERBLOCK_SIZE;
}
