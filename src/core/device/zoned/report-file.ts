// The file IMAGE.zones. It is replaced whole, so a kill leaves the old report or the new one.
import { existsSync, readFileSync, realpathSync, rmSync, statSync } from 'node:fs';
import { BtrkitError, calling } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { replaceFile } from '../files/replace-file.js';
import { formatReport, parseReport } from './report-text.js';
import type { ZoneReport } from './zones.js';

/** Room for two million zones. */
const MAX_REPORT_SIZE = 256 * MIB;

/** An image that is named through a symbolic link may have its report beside either name. */
export function reportPathOf(image: string): string {
  const path = `${image}.zones`;
  return existsSync(path) || !existsSync(image) ? path : `${realpathSync(image)}.zones`;
}

/** The file as it is, or nothing if the image has none. */
export function readReportBytes(image: string): Buffer | undefined {
  const path = reportPathOf(image);
  return calling(path, () => {
    if (!existsSync(path)) return undefined;
    const stats = statSync(path);
    if (stats.isFile() && stats.size <= MAX_REPORT_SIZE) return readFileSync(path);
    throw new BtrkitError(
      'ERR_ZONE_REPORT',
      `${path} is no zone report: it is ${stats.isFile() ? 'too large' : 'not a file'}`,
    );
  });
}

export function writeReportBytes(image: string, bytes: Uint8Array | string): void {
  replaceFile(reportPathOf(image), bytes);
}

export function readReport(image: string, imageSize: number): ZoneReport | undefined {
  const bytes = readReportBytes(image);
  return bytes && parseReport(bytes, reportPathOf(image), imageSize);
}

export function writeReport(image: string, report: ZoneReport): void {
  writeReportBytes(image, formatReport(report));
}

export function removeReport(image: string): void {
  calling(reportPathOf(image), () => rmSync(reportPathOf(image), { force: true }));
}
