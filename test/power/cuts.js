// Records what a command writes, and works out what the disks may hold if the power fails meanwhile.
import { ImageKeeper } from '../../dist/core/device/zoned/image-keeper.js';
import { formatReport, parseReport } from '../../dist/core/device/zoned/report-text.js';
import { withPointer } from '../../dist/core/device/zoned/zones.js';
import { perform } from '../support/machine.js';

const SECTOR = 512;
const ZONED_SECTOR = 4096;

/** Makes zoned images behave as drives during `work`: a pointer moves with each write, and not only at a flush. */
function withDrives(machine, calls, work) {
  const real = Object.getOwnPropertyDescriptors(ImageKeeper.prototype);
  const tell = ({ path }, zone, call) => {
    machine.call({ path, ...call });
    calls.at(-1).zone = zone;
  };
  Object.assign(ImageKeeper.prototype, {
    append(zone, data, offset) {
      tell(this, zone, { kind: 'write', data, offset, length: data.length });
    },
    reset(zone) {
      tell(this, zone, { kind: 'discard', offset: zone.start, length: zone.length });
    },
    finish(zone) {
      tell(this, zone, { kind: 'finish' });
    },
  });
  try {
    return work();
  } finally {
    Object.defineProperties(ImageKeeper.prototype, real);
  }
}

function withZones(text, size, zones) {
  const report = parseReport(text, 'report', size);
  const changed = new Map(zones.map((zone) => [zone.start, zone]));
  return formatReport({ ...report, zones: report.zones.map((zone) => changed.get(zone.start) ?? zone) });
}

/** The pieces of a write that reach the disk: its first sectors, or, outside a sequential zone, any of them. */
function tear(call, random) {
  const { data, offset, length, zone } = call;
  const unit = zone ? ZONED_SECTOR : SECTOR;
  const count = Math.ceil(length / unit);
  if (zone || random(2) === 0) {
    const kept = count > 1 ? (1 + random(count - 1)) * unit : 0;
    return [{ ...call, length: kept, zone: zone && withPointer(zone, offset + kept - zone.start) }];
  }
  return Array.from({ length: count }, (_, index) => index * unit)
    .filter(() => random(2) === 0)
    .map((at) => ({ ...call, data: data.subarray(at), offset: offset + at, length: Math.min(unit, length - at) }));
}

/** In a zone, nothing arrives after what did not. */
function inZoneOrder(waiting, isKept) {
  const stalled = new Set();
  return waiting.filter((call) => {
    const zone = call.zone && `${call.path} ${call.zone.start}`;
    if (!stalled.has(zone) && isKept(call)) return true;
    if (zone) stalled.add(zone);
    return false;
  });
}

export class Recording {
  /** All calls but reads. */
  calls = [];
  /** After how many calls the command said that something was safe. */
  promises = [];

  /** Runs `command` on a copy of `start`. It is given a function to call whenever it has promised something. */
  constructor(start, command, { asDrives = false } = {}) {
    this.start = start;
    const machine = start.copy();
    const work = () => command(() => this.promises.push(this.calls.length));
    machine.run(asDrives ? () => withDrives(machine, this.calls, work) : work, (call) => {
      if (call.kind !== 'read')
        this.calls.push({ ...call, data: call.data && Buffer.from(call.data.subarray(0, call.length)) });
    });
    this.promises.push(this.calls.length);
  }

  /** The machine after just these calls. */
  after(calls = this.calls) {
    const machine = this.start.copy();
    const { disks, reports } = machine;
    for (const call of calls) {
      if (call.kind === 'report') reports.set(call.path, call.text);
      else perform(disks.get(call.path), call);
    }
    for (const [path, disk] of disks) {
      const zones = calls.filter((call) => call.path === path && call.zone).map(({ zone }) => zone);
      if (zones.length > 0) reports.set(path, withZones(reports.get(path), disk.size, zones));
    }
    return machine;
  }

  /**
   * For a cut after each call, what may have arrived of the writes that no flush of their disk has followed: all,
   * none, only the last, all but one, a random half, and all with the last one torn. No state comes twice between two promises.
   */
  *cuts(random) {
    const seen = new Set();
    const numbers = new Map(this.calls.map((call, index) => [call, index]));
    let waiting = [];
    for (const [index, last] of this.calls.entries()) {
      if (last.kind === 'flush') waiting = waiting.filter(({ path }) => path !== last.path);
      else if (last.kind !== 'report') waiting.push(last);
      const made = this.calls.slice(0, index + 1).filter(({ kind }) => kind !== 'flush');
      const promised = this.promises.filter((count) => count <= index + 1).length;
      const missed = waiting[random(waiting.length)];
      const ways = {
        'all kept': () => true,
        'all dropped': () => false,
        'only the last kept': (call) => call === last,
        'one dropped': (call) => call !== missed,
        'half dropped': () => random(2) === 0,
      };
      const place = `after call ${index + 1} of ${this.calls.length} (${last.kind} at ${last.offset ?? '-'})`;
      for (const [way, isKept] of Object.entries(ways)) {
        const kept = inZoneOrder(waiting, isKept);
        const calls = made.filter((call) => !waiting.includes(call) || kept.includes(call));
        const id = `${promised}:${calls.map((call) => numbers.get(call))}`;
        if (!seen.has(id)) yield { name: `${place}, ${way}`, promised, calls };
        seen.add(id);
      }
      if (last.kind === 'write')
        yield { name: `${place}, torn`, promised, calls: [...made.slice(0, -1), ...tear(last, random)], torn: last };
    }
  }
}
