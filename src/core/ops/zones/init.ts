import { BtrkitError, UsageError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import type { Device } from '../../device/device.js';
import { withDisks } from '../../device/open-devices.js';
import { isZonedDrive } from '../../device/zoned/drive.js';
import type { ZoneOptions } from '../../device/zoned/format.js';
import { inferReport } from '../../device/zoned/infer.js';
import { readReportBytes, reportPathOf, writeReport } from '../../device/zoned/report-file.js';
import { ZonedDevice } from '../../device/zoned/zoned-device.js';
import { openForest } from '../../recovery/open-forest.js';
import { assembleVolume } from '../../volume/assemble.js';
import { type GuessedReport, guessReports } from './guess.js';

function withInferredZones(disk: Device, force: boolean): Device {
  const { name } = disk;
  if (isZonedDrive(name)) throw new UsageError(`${name} is a zoned drive, which reports its zones itself`);
  if (!disk.resize) throw new UsageError(`${name} is a block device, and only a file can be a zoned image`);
  if (!force && readReportBytes(name))
    throw new BtrkitError('EEXIST', `${reportPathOf(name)} exists`, { remedy: 'force' });
  const report = inferReport(disk);
  if (report) return new ZonedDevice(disk, report);
  throw new BtrkitError(
    'ERR_NOT_ZONED',
    `${name} has no superblock log, so it is no copy of a zoned drive, and needs no zone report`,
  );
}

/** Writes a report beside each image of one file system, and leaves the images as they are. */
export function initZones(
  paths: readonly string[],
  options: ZoneOptions & { readonly force?: boolean; readonly dryRun?: boolean },
  observer: Observer,
): (GuessedReport & { readonly path: string })[] {
  return withDisks({ paths }, { writable: !options.dryRun, observer }, (disks) => {
    const volume = assembleVolume(
      disks.map((disk) => withInferredZones(disk, options.force === true)),
      observer,
    );
    const guesses = guessReports(openForest(volume), options);
    const written = Array.from(volume.members, ([devid, { device }]) => {
      const guess = guesses.get(devid) as GuessedReport;
      if (!options.dryRun) writeReport(device.name, guess.report);
      return { ...guess, path: reportPathOf(device.name) };
    });
    volume.close();
    return written;
  });
}
