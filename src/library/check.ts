import { display } from '../core/base/byte-string.js';
import { checkImage } from '../core/ops/check/check.js';
import { PROBLEMS } from '../core/ops/check/report/problems.js';
import { type DeviceOptions, type Devices, observerOf, sourceOf } from './values.js';

export interface CheckOptions extends DeviceOptions {
  /** Verifies file data too: every mirror, and the parity. */
  readonly data?: boolean;
}

export interface Finding {
  /** Stable, and the same as `btrkit check` prints. */
  readonly code: string;
  readonly severity: 'damage' | 'unverified' | 'warning';
  readonly message: string;
  /** The paths that it concerns, escaped as on the command line. */
  readonly files: readonly string[];
}

export interface CheckResult {
  /** Warnings leave it clean. */
  readonly verdict: 'clean' | 'damaged' | 'unverified';
  /** Causes first, and at most 1,000 of each code. */
  readonly findings: readonly Finding[];
}

/** Checks the last commit and its log. It writes nothing. */
export function check(devices: Devices, options: CheckOptions = {}): CheckResult {
  const { verdict, findings } = checkImage(sourceOf(devices, options), observerOf(options), { readData: options.data });
  return {
    verdict,
    findings: findings.map(({ code, message, files = [] }) => ({
      code,
      severity: PROBLEMS[code].severity,
      message,
      files: files.map(({ path }) => display(path)),
    })),
  };
}
