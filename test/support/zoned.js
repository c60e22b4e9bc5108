// Small zoned images, and ways to edit and inspect them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatReport, parseReport } from '../../dist/core/device/zoned/report-text.js';
import { findOrCreateFile } from '../../dist/core/fs/edit/create.js';
import { FileEditor } from '../../dist/core/fs/edit/file-editor.js';
import { EditSession } from '../../dist/core/log/session.js';
import { formatImage } from '../../dist/core/mkfs/format-image.js';
import { openImage } from '../../dist/core/tree/open-forest.js';
import { surveyZones } from '../../dist/core/zones/survey.js';
import { recordingObserver } from './core.js';
import { scratchFolder } from './images.js';

export const MIB = 1 << 20;
export const ZONE = 4 * MIB;

/** By default 16 zones of 4 MiB that hold 1 MiB each, of which 8 may be active. Returns the paths. */
export function zonedImages(t, { devices = 1, zones = 16, ...options } = {}) {
  const folder = scratchFolder(t);
  const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
  const geometry = { size: zones * ZONE, zoneSize: ZONE, zoneCapacity: MIB, maxActiveZones: 8 };
  formatImage({ paths }, { features: ['zoned'], nodeSize: 4096, ...geometry, ...options });
  return paths;
}

export function withForest(paths, access, use) {
  const forest = openImage({ paths }, access, recordingObserver());
  try {
    return use(forest);
  } finally {
    forest.volume.close();
  }
}

/** Runs `change` in a session, and commits unless it throws. */
export function editImages(paths, change) {
  withForest(paths, 'write', (forest) => {
    const session = EditSession.open(() => forest);
    change(session);
    session.commit();
  });
}

export function writeFile(session, path, size, options) {
  const editor = new FileEditor(session, findOrCreateFile(session, path), path, options);
  editor.write(0, Buffer.alloc(size, path));
}

export function survey(paths) {
  return withForest(paths, 'read', (forest) =>
    surveyZones(forest, (error) => {
      throw error;
    }),
  );
}

export function zonesWithRole(paths, role) {
  return survey(paths).devices[0].zones.filter((zone) => zone.role === role);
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
