import assert from 'node:assert/strict';
import { checkImage } from '../../dist/core/ops/check/check.js';
import { PROBLEMS } from '../../dist/core/ops/check/report/problems.js';
import { recordingObserver } from './core.js';

/** Checks the images with their data, in this thread. */
export function checkImages(paths, options = {}) {
  return checkImage({ paths }, recordingObserver(), { readData: true, threads: 1, ...options });
}

/** The findings that are more than warnings. */
export function damageIn(report) {
  return report.findings.filter(({ code }) => PROBLEMS[code].severity !== 'warning');
}

/** Findings with a code among `excuses` do not count. */
export function assertClean(paths, excuses = []) {
  assert.deepEqual(
    damageIn(checkImages(paths)).filter(({ code }) => !excuses.includes(code)),
    [],
  );
}
