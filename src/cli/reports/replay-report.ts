import { display } from '../../core/base/byte-string.js';
import { formatKey } from '../../core/format/key.js';
import type { Change } from '../../core/log/changes.js';
import type { LogFault } from '../../core/log/faults.js';
import { rangeJson } from './range-json.js';

const RANGES_SHOWN = 8;

export function changeJson(change: Change): object {
  const path = display(change.path);
  if ('from' in change) return { ...change, path, from: display(change.from) };
  if (change.change !== 'written') return { ...change, path };
  return {
    ...change,
    path,
    ranges: change.ranges.map(rangeJson),
    size: String(change.size),
    previousSize: String(change.previousSize),
  };
}

export function faultJson({ stage, subvolume, key, path, range, cause, consequence }: LogFault): object {
  return {
    stage,
    subvolume: subvolume?.toString(),
    key: key && formatKey(key),
    path: path && display(path),
    range: range && rangeJson(range),
    cause,
    consequence,
  };
}

function details(change: Change): string {
  switch (change.change) {
    case 'created':
    case 'removed':
      return change.kind === 'file' ? '' : ` (${change.kind === 'dir' ? 'folder' : change.kind})`;
    case 'renamed':
      return ` (was ${display(change.from)})`;
    case 'linked':
      return ` (same file as ${display(change.from)})`;
    case 'attributes':
      return `: ${change.attributes.join(', ')}`;
    case 'written': {
      const { ranges, size, previousSize } = change;
      const shown = ranges.slice(0, RANGES_SHOWN).map(({ start, end }) => `${start}-${end - 1}`);
      if (ranges.length > RANGES_SHOWN) shown.push(`and ${ranges.length - RANGES_SHOWN} more ranges`);
      const sizes = size === previousSize ? `size ${size}` : `size ${previousSize} -> ${size}`;
      return `: ${shown.length > 0 ? `bytes ${shown.join(', ')}; ` : ''}${sizes}`;
    }
  }
}

export function describeChange(change: Change): string {
  return `${change.change.padEnd(10)} ${display(change.path)}${details(change)}`;
}
