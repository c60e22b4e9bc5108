import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SortedTable } from '../../dist/core/base/sorted-table.js';
import { openScratchFile } from '../../dist/core/host/scratch-file.js';
import { seededRandom } from '../support/random.js';

for (const [bytes, spills] of [
  [Infinity, 0],
  [1_500_000, 1],
  [100_000, 1],
]) {
  test(`rows come back sorted and in a stable order, with ${bytes} bytes of memory`, () => {
    const random = seededRandom(7);
    const rows = Array.from({ length: 50_000 }, (_, index) => [random(2 ** 11) * 2 ** random(42), index, -index]);
    let opened = 0;
    const table = new SortedTable(3, { bytes, open: () => (opened++, openScratchFile()) });
    for (let at = 0; at < rows.length; at += 777) table.append(Float64Array.from(rows.slice(at, at + 777).flat()));
    const sorted = Array.from(table.pages(), (page) => [...page]).flat();
    table.close();
    assert.equal(opened, spills);
    assert.equal(sorted.join(), rows.sort((left, right) => left[0] - right[0]).join());
  });
}
