// Small zoned images, and ways to inspect them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIB } from '../../dist/core/base/numbers.js';
import { formatReport, parseReport } from '../../dist/core/device/zoned/report-text.js';
import { formatImage } from '../../dist/core/ops/mkfs/format-image.js';
import { foldZones, surveyZones } from '../../dist/core/ops/zones/survey.js';
import { withForest } from './core.js';
import { scratchFolder } from './images.js';

export const ZONE = 4 * MIB;

/** By default 16 zones of 4 MiB that hold 1 MiB each, of which 8 may be active. Returns the paths. */
export function zonedImages(t, { devices = 1, zones = 16, ...options } = {}) {
  const folder = scratchFolder(t);
  const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
  const geometry = { size: zones * ZONE, zoneSize: ZONE, zoneCapacity: MIB, maxActiveZones: 8 };
  formatImage({ paths }, { features: ['zoned'], nodeSize: 4096, ...geometry, ...options });
  return paths;
}

export function survey(paths) {
  return withForest(paths, 'read', (forest) =>
    surveyZones(forest, (error) => {
      throw error;
    }),
  );
}

export function zonesOfFirstDevice(paths) {
  return foldZones(survey(paths).devices[0], () => false);
}

export function zonesWithRole(paths, role) {
  return zonesOfFirstDevice(paths).filter((zone) => zone.role === role);
}

/** Merges `changes`, which are by zone number, into an image's report. */
export function tamperWithReport(image, changes) {
  const text = readFileSync(`${image}.zones`, 'utf8');
  const lines = text.trimEnd().split('\n');
  const size = (lines.length - 1) * 512 * Number(/len (\w+)/.exec(text)[1]);
  const report = parseReport(text, image, size);
  const zones = report.zones.map((zone, index) => ({ ...zone, ...changes[index] }));
  writeFileSync(`${image}.zones`, formatReport({ ...report, zones }));
}
