import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';

// The test itself may run on a terminal.
process.env.NO_COLOR = '1';
const { bar } = await import('../../dist/cli/terminal/table.js');

/** The lines that `code` prints, with `printTable` at hand. */
function printed(code) {
  const from = (name) => JSON.stringify(new URL(`../../dist/cli/terminal/${name}.js`, import.meta.url));
  const script = `import { printTable } from ${from('table')}; import { flushOutput } from ${from('output')};
    ${code}; flushOutput();`;
  return execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }).split('\n');
}

test('a long table is aligned throughout, with wide characters too, and has no colour in a pipe', () => {
  const lines = printed(`printTable(
    [{ title: 'N', align: 'right', cell: (n) => n }, { title: 'Name', cell: (n) => (n === 7 ? '日本語' : '') },
     { title: 'Path', cell: (n) => '/'.repeat(n % 3) }],
    Array(1001).keys())`);
  assert.equal(lines.length, 1003);
  assert.deepEqual(
    [lines[0], lines[1], lines[8], lines[1001]],
    ['   N  Name    Path', '   0', '   7  日本語  /', '1000          /'],
  );
});

test('a bar shows each part that is not zero, and keeps its width', () => {
  assert.equal(bar([5, 2], 10, 10), '[#####++...]');
  assert.equal(bar([1, 1], 1000, 10), '[#+........]');
  assert.equal(bar([999, 1], 1000, 10), '[#########+]');
  assert.equal(bar([20], 10, 4), '[####]');
  assert.equal(bar([0], 0, 4), '[....]');
});
