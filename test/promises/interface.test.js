// What has been released keeps working: promised.txt only ever grows.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { scratchFolder } from '../support/images.js';
import { jsonLines } from './json-runs.js';
import { commandLines, exportLines, problemLines } from './surface.js';

const LIST = new URL('promised.txt', import.meta.url);

const KINDS = {
  export: exportLines,
  command: commandLines,
  problem: problemLines,
  json: (t) => jsonLines(scratchFolder(t)),
};

function promised() {
  return readFileSync(LIST, 'utf8').split('\n').filter(Boolean);
}

function assertNone(lines, what, advice) {
  assert.ok(lines.length === 0, [what, ...lines.map((line) => `  ${line}`), advice].join('\n'));
}

for (const [kind, linesOf] of Object.entries(KINDS)) {
  test(`each promised ${kind} is there, and each new one is recorded`, (t) => {
    const present = new Set(linesOf(t));
    if (process.env.RECORD_PROMISES)
      writeFileSync(LIST, `${[...new Set([...promised(), ...present])].sort().join('\n')}\n`);
    const recorded = new Set(promised().filter((line) => line.startsWith(`${kind} `)));
    assertNone(
      [...recorded].filter((line) => !present.has(line)),
      'These were released, and are gone:',
      'Programs rely on them. Bring them back, if need be as hidden aliases.',
    );
    assertNone(
      [...present].filter((line) => !recorded.has(line)),
      'These are new:',
      'If they are to stay for good, run: RECORD_PROMISES=1 node --test test/promises/interface.test.js',
    );
  });
}
