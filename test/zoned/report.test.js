import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { readReport } from '../../dist/core/device/zoned/report-file.js';
import { formatReport, parseReport } from '../../dist/core/device/zoned/report-text.js';
import { blankReport } from '../../dist/core/device/zoned/zones.js';
import { FIXTURES, scratchFolder } from '../support/images.js';
import { ZONE } from '../support/zoned.js';

const TEXT = readFileSync(join(FIXTURES, 'zone-reports/every-condition.zones'), 'utf8');
const SIZE = 8 * ZONE;
const parse = (text, size = SIZE) => parseReport(text, 'a.zones', size);

test('the stored report is read, and written back the same', () => {
  const report = parse(TEXT);
  assert.equal(report.maxActive, 14);
  assert.deepEqual(
    report.zones.map(({ condition, written }) => [condition, written]),
    [
      ['no-pointer', 0],
      ['empty', 0],
      ['implicitly-open', 4096],
      ['explicitly-open', 8192],
      ['closed', MIB],
      ['read-only', 3 * MIB],
      ['full', 3 * MIB],
      ['offline', 3 * MIB],
    ],
  );
  assert.equal(formatReport(report), TEXT);
});

const SPELLINGS = {
  'CRLF and blank lines': `\r\n${TEXT.replaceAll('\n', '\r\n\r\n')}`,
  'a byte-order mark': `\ufeff${TEXT}`,
  'UTF-16': Buffer.from(`\ufeff${TEXT}`, 'utf16le'),
  'no indent and no last newline': TEXT.replace(/^ +/gm, '').trimEnd(),
  'the colours of a terminal': TEXT.replaceAll('start', '\x1b[1mstart\x1b[0m'),
  'tabs for spaces': TEXT.replace(/ +/g, '\t'),
  'a pointer that a full zone leaves undefined': TEXT.replace('wptr 0x002000', 'wptr 0xffffffffffff3ff8'),
  'N/A for the pointer of a conventional zone': TEXT.replace('wptr 0x000000', 'wptr N/A'),
};
for (const [name, content] of Object.entries(SPELLINGS)) {
  test(`a report may have ${name}`, (t) => {
    const image = join(scratchFolder(t), 'a');
    writeFileSync(`${image}.zones`, content);
    assert.deepEqual(readReport(image, SIZE), parse(TEXT));
  });
}

test('the older report has no capacities and no limit', () => {
  const { zones, maxActive } = parse(TEXT.replace(/cap \w+, /g, '').replace(/^#.*\n/, ''));
  assert.equal(maxActive, 0);
  assert.deepEqual(new Set(zones.map(({ capacity }) => capacity)), new Set([ZONE]));
});

const MISFITS = [
  [TEXT, SIZE - ZONE, /line 9: the zone ends at byte 33554432, but the image at 29360128/],
  [TEXT, SIZE + ZONE, /line 9: the last zone ends at byte 33554432, but the image at 37748736/],
  [TEXT.replace(/.*0x000004000.*\n/, ''), SIZE, /line 4: the zone starts at byte 12582912, not at 8388608/],
  [TEXT.replace('wptr 0x000800', 'wptr 0x001808'), SIZE, /line 6: the write pointer lies outside the capacity/],
  [TEXT.replace('cap 0x001800', 'cap 0x002008'), SIZE, /line 3: a capacity of/],
  [TEXT.replace('zcond: 2', 'zcond: 7'), SIZE, /line 4: there is no zone condition 7/],
  [TEXT.replace('len 0x002000, cap 0x002000', 'len 0x001000, cap 0x001000'), SIZE, /line 2: btrfs has no zones of/],
  [TEXT.replace('zones 14', 'zones many'), SIZE, /line 1: the limit is no number/],
  [`\n\n${TEXT}oops`, SIZE, /line 12: this is not a line of `blkzone report`/],
  ['', SIZE, /lists no zones/],
];
test('a report that does not fit is refused by its line', () => {
  for (const [text, size, message] of MISFITS)
    assert.throws(() => parse(text, size), { code: 'ERR_ZONE_REPORT', message });
});

test('a long report is read whole, and a fault far into it names its line', () => {
  const count = 2000;
  const report = blankReport(count * ZONE, { zoneSize: ZONE, capacity: MIB, maxActive: 0, conventional: 7 });
  const lines = formatReport(report).split('\n');
  assert.deepEqual(parse(Buffer.from(lines.join('\r\n')), count * ZONE), report);
  assert.throws(() => parse(Buffer.from(lines.with(1900, 'x').join('\n')), count * ZONE), /line 1901: /);
});
