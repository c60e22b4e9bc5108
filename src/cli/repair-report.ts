// What a repair prints.
import { display } from '../core/base/byte-string.js';
import { plural } from '../core/base/sizes.js';
import { treeName } from '../core/format/key.js';
import type { Note } from '../core/repair/notes.js';
import type { RepairReport } from '../core/repair/repair-image.js';
import { print } from './output.js';
import { rangeJson } from './range-json.js';
import { paint } from './table.js';

const FIXES_SHOWN = 30;
const HEADINGS: Record<Note['kind'], [done: string, planned: string]> = {
  fix: ['Repaired:', 'The repair would do this:'],
  doubt: ['Recovered, but nothing proves it right:', 'It would recover this, but nothing proves it right:'],
  loss: ['Lost:', 'This would stay lost:'],
};

function describeNote({ message, path, tree, range }: Note): string {
  const subject = path ? display(path) : tree === undefined ? undefined : `the ${treeName(tree)}`;
  const bytes = range ? `, bytes ${range.start} to ${range.end - 1}` : '';
  return subject === undefined ? message : `${subject}${bytes}: ${message}`;
}

/** All that is lost or in doubt is listed, however much it is. */
export function printNotes({ notes, outcome }: RepairReport, showsAll: boolean): void {
  for (const [kind, headings] of Object.entries(HEADINGS)) {
    const listed = notes.filter((note) => note.kind === kind);
    if (listed.length === 0) continue;
    const shown = kind === 'fix' && !showsAll ? listed.slice(0, FIXES_SHOWN) : listed;
    print(paint('bold', headings[outcome === 'written' ? 0 : 1]));
    for (const note of shown) print(`  - ${describeNote(note)}`);
    if (shown.length < listed.length)
      print(`  - and ${plural(listed.length - shown.length, 'more thing')}; --verbose lists them`);
    print();
  }
}

export function noteJson({ kind, message, tree, inode, path, range }: Note): object {
  return {
    kind,
    message,
    tree: tree?.toString(),
    inode: inode?.toString(),
    path: path && display(path),
    range: range && rangeJson(range),
  };
}
