// File formats that hold a disk, or part of a file system, and that can only be read.
import { BtrkitError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import { shellQuoted } from '../../base/text.js';
import type { Device } from '../device.js';
import { METADUMP } from './metadump-device.js';
import { QCOW2 } from './qcow2-device.js';
import type { Container } from './read-only-device.js';

/** Outermost first. Each may hold those after it, so no file can make the probes go on for ever. */
const CONTAINERS: readonly Container[] = [METADUMP, QCOW2];

/** What is innermost in `file`: itself, if it is no container. */
export function openContainers(file: Device, backing: string[], observer: Observer, kinds = CONTAINERS): Device {
  const index = kinds.findIndex(({ probe }) => probe(file));
  if (index < 0) return file;
  return openContainers(kinds[index].open(file, backing, observer), backing, observer, kinds.slice(index + 1));
}

export function refuseContainer(file: Device): void {
  const found = CONTAINERS.find(({ probe }) => probe(file));
  if (!found) return;
  const hint = `Make a raw image of it first: ${found.toRaw} ${shellQuoted(file.name)} disk.img`;
  throw new BtrkitError('EROFS', `${file.name} is ${found.name}, which btrkit can only read`, hint);
}
