// What a repair prints.
import { display } from '../../core/base/byte-string.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import { treeName } from '../../core/format/key.js';
import type { WorseFile } from '../../core/ops/repair/guard/compare-files.js';
import type { Note } from '../../core/recovery/notes.js';
import type { RepairReport } from '../../core/ops/repair/repair-image.js';
import { print } from '../terminal/output.js';
import { rangeJson } from './range-json.js';
import { paint } from '../terminal/table.js';

const FIXES_SHOWN = 30;
const WORSE_FILES_SHOWN = 1000;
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

export function printWorseFiles(files: readonly WorseFile[], showsAll: boolean): void {
  if (files.length === 0) return;
  const shown = showsAll ? files : files.slice(0, WORSE_FILES_SHOWN);
  print(paint('bold', 'These can be read now, and would be worse after the repair:'));
  for (const { path, reason } of shown) print(`  - ${display(path)}: ${reason}`);
  if (shown.length < files.length)
    print(`  - and ${plural(files.length - shown.length, 'more file')}; --verbose lists them`);
  print();
}

interface Losses {
  /** Those that are lost in whole or in part. */
  readonly files: number;
  /** Of the ranges that are known. */
  readonly bytes: number;
  /** Blocks and commits, of which nobody knows which files they held. */
  readonly unnamed: number;
  readonly doubtedFiles: number;
}

export function lossesOf(notes: readonly Note[]): Losses {
  const isOfFile = ({ inode, tree, path }: Note): boolean =>
    inode !== undefined || (tree === undefined && path !== undefined);
  const filesIn = (some: Note[]): number => new Set(some.filter(isOfFile).map(({ path }) => path)).size;
  const losses = notes.filter(({ kind }) => kind === 'loss');
  return {
    files: filesIn(losses),
    bytes: losses.reduce((sum, { range }) => sum + (range ? range.end - range.start : 0), 0),
    unnamed: losses.filter((note) => !isOfFile(note)).length,
    doubtedFiles: filesIn(notes.filter(({ kind }) => kind === 'doubt')),
  };
}

export function lossesJson(losses: Losses): object {
  return { ...losses, bytes: String(losses.bytes) };
}

/** For the verdict. */
export function describeLosses({ files, bytes, unnamed, doubtedFiles }: Losses): string | undefined {
  const parts = [
    files > 0 &&
      `${plural(files, 'file')} lost in whole or in part${bytes > 0 ? ` (at least ${formatSize(bytes)})` : ''}`,
    unnamed > 0 && `${plural(unnamed, 'lost block or commit', 'lost blocks or commits')} that may have held more`,
    doubtedFiles > 0 && `${plural(doubtedFiles, 'file')} in doubt`,
  ].filter(Boolean);
  return parts.length > 0 ? `but with ${parts.join(', ')}` : undefined;
}
