import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { scriptLines } from '../../dist/cli/script.js';
import { btrkit, succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';

const wordsOf = (line) => [...scriptLines(Buffer.from(line), 'script')][0].words;

test('an operator of the shell is refused, unless it is quoted', () => {
  for (const operator of [';', '|', '&', '&&', '||', '>', '>>', '<', '<<', '(', ')', '$(', '`']) {
    for (const line of [`mkdir a ${operator} b`, `mkdir 'a'${operator}b`, `mkdir a${operator}`])
      assert.throws(
        () => wordsOf(line),
        ({ message }) => message.startsWith(`script, line 1: ${operator} is an`),
      );
    const quoted = `'${operator}' "${operator}" ${operator.replace(/./g, '\\$&')} # ${operator}`;
    assert.deepEqual(wordsOf(quoted), [operator, operator, operator]);
  }
});

test('no line runs if one has an operator, and what a shell would expand gets a warning', (t) => {
  const image = join(scratchFolder(t), 'image');
  succeeds(['mkfs', '-b', '64M', image]);
  const batch = (input) => btrkit(['batch', image, '-'], { input });
  assert.equal(batch('mkdir /a\nsync\nmkdir /b && mkdir /c\n').status, 2);
  const { status, stderr } = batch("mkdir /{a,b} '/$quoted'\nrm -f /* /$HOME\n");
  assert.deepEqual([status, stderr.match(/\S+(?= is not expanded)/g)], [0, ['/{a,b}', '/*', '/$HOME']]);
  assert.equal(succeeds(['ls', image, '/']), '$quoted\n{a,b}\n');
});
