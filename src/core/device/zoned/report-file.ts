// The file IMAGE.zones. It is replaced whole, so a kill leaves the old report or the new one.
import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { systemError } from '../../base/errors.js';
import { formatReport, parseReport } from './report-text.js';
import type { ZoneReport } from './zones.js';

/** An image that is named through a symbolic link may have its report beside either name. */
export function reportPathOf(image: string): string {
  const path = `${image}.zones`;
  return existsSync(path) || !existsSync(image) ? path : `${realpathSync(image)}.zones`;
}

/** The file as it is, or nothing if the image has none. */
export function readReportBytes(image: string): Buffer | undefined {
  const path = reportPathOf(image);
  try {
    return existsSync(path) ? readFileSync(path) : undefined;
  } catch (error) {
    throw systemError(error, path);
  }
}

export function writeReportBytes(image: string, bytes: Uint8Array | string): void {
  const named = reportPathOf(image);
  try {
    const former = statSync(named, { throwIfNoEntry: false });
    const path = former ? realpathSync(named) : named;
    const draft = `${path}.new`;
    rmSync(draft, { force: true });
    writeFileSync(draft, bytes, { flag: 'wx', flush: true, mode: former?.mode });
    renameSync(draft, path);
    if (process.platform !== 'win32') flushFolder(dirname(path));
  } catch (error) {
    throw systemError(error, named);
  }
}

function flushFolder(path: string): void {
  const folder = openSync(path, 'r');
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}

/** A shell on Windows saves a command's output as UTF-16. */
function decode(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return bytes.toString('utf16le');
  if (bytes[0] === 0xfe && bytes[1] === 0xff && bytes.length % 2 === 0) return bytes.swap16().toString('utf16le');
  return bytes.toString();
}

export function readReport(image: string, imageSize: number): ZoneReport | undefined {
  const bytes = readReportBytes(image);
  return bytes && parseReport(decode(bytes), reportPathOf(image), imageSize);
}

export function writeReport(image: string, report: ZoneReport): void {
  writeReportBytes(image, formatReport(report));
}

export function removeReport(image: string): void {
  try {
    rmSync(reportPathOf(image), { force: true });
  } catch (error) {
    throw systemError(error, reportPathOf(image));
  }
}
