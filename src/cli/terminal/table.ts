// Aligned tables, bars and colour.
import { isatty } from 'node:tty';
import type Table from 'cli-table3';
import { onFirstUse } from '../../core/base/optional-module.js';
import { print } from './output.js';

const tableModule = onFirstUse<typeof Table>('cli-table3', 'printing a table');
const measureModule = onFirstUse<{ strlen(text: string): number }>('cli-table3/src/utils.js', 'printing a table');

export interface Column<Row> {
  readonly title: string;
  /** One line. A name from an image must have gone through `display`. */
  readonly cell: (row: Row) => string | number | bigint;
  readonly align?: 'left' | 'right';
  /** Left out on a terminal that is too narrow for the table. */
  readonly optional?: boolean;
}

const GAP = '  ';
/** cli-table3's time grows with the square of the rows, so it gets a few at a time. */
const ROWS_AT_ONCE = 16;
const NO_BORDERS = Object.fromEntries(
  ['top', 'bottom', 'left', 'right', 'mid']
    .flatMap((edge) => [edge, `${edge}-mid`, `${edge}-left`, `${edge}-right`])
    .map((part) => [part, '']),
);
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;
export type Colour = keyof typeof COLOURS;

const isOnScreen = isatty(1);

/** Leaves the text as it is, unless standard output is a terminal that wants colour. */
export function paint(colour: Colour, text: string): string {
  const isWanted = isOnScreen && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return isWanted && text !== '' ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/**
 * `[####++....]`: `#` for the first part of the total, `+` for the second, `.` for the rest. It reads without colour.
 * A part that is not zero always shows.
 */
export function bar([first, second = 0]: readonly [number, number?], total: number, width = 20): string {
  const cells = (amount: number): number =>
    amount > 0 && total > 0 ? Math.min(Math.max(Math.round((amount / total) * width), 1), width) : 0;
  const secondEnd = Math.min(Math.max(cells(first + second), cells(first) + Math.sign(second)), width);
  const firstEnd = Math.max(Math.min(cells(first), secondEnd - Math.sign(second)), 0);
  const filled = paint('green', '#'.repeat(firstEnd)) + paint('yellow', '+'.repeat(secondEnd - firstEnd));
  return `[${filled}${paint('dim', '.'.repeat(width - secondEnd))}]`;
}

function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : measureModule().strlen(text);
}

interface Measured<Row> extends Column<Row> {
  /** The title comes first. */
  readonly texts: readonly string[];
  readonly width: number;
}

function measure<Row>(column: Column<Row>, rows: readonly Row[]): Measured<Row> {
  const texts = [column.title, ...rows.map((row) => String(column.cell(row)))];
  return { ...column, texts, width: texts.reduce((widest, text) => Math.max(widest, widthOf(text)), 1) };
}

function fitTerminal<Row>(columns: Measured<Row>[]): Measured<Row>[] {
  const width = columns.reduce((sum, column) => sum + column.width + GAP.length, -GAP.length);
  const spare = columns.findLast((column) => column.optional);
  const fits = !isOnScreen || width <= (process.stdout.columns || 80);
  return fits || !spare ? columns : fitTerminal(columns.filter((column) => column !== spare));
}

/** A line of titles, then a line for each row. Nothing is cut off or wrapped, so put paths in the last column. */
export function printTable<Row>(columns: readonly Column<Row>[], rows: Iterable<Row>): void {
  const all = [...rows];
  const aligned = fitTerminal(columns.map((column) => measure(column, all)));
  // A last column that is aligned left needs no padding, which one long path would inflict on every line.
  const ragged = aligned.length > 1 && aligned.at(-1)?.align !== 'right' ? aligned.pop() : undefined;
  for (let first = 0; first <= all.length; first += ROWS_AT_ONCE) {
    const table = new (tableModule())({
      chars: { ...NO_BORDERS, middle: GAP },
      style: { 'padding-left': 0, 'padding-right': 0, border: [], compact: true },
      colWidths: aligned.map(({ width }) => width),
      colAligns: aligned.map(({ align = 'left' }) => align),
    });
    const end = Math.min(first + ROWS_AT_ONCE, all.length + 1);
    for (let row = first; row < end; row++) table.push(aligned.map(({ texts }) => texts[row]));
    for (const [index, padded] of table.toString().split('\n').entries()) {
      const tail = ragged?.texts[first + index];
      const line = tail ? padded + GAP + tail : padded.trimEnd();
      print(first + index === 0 ? paint('bold', line) : line);
    }
  }
}

/** Labels and their values, the values one below the other. */
export function printFields(fields: readonly (readonly [label: string, value: string | number | bigint])[]): void {
  const width = Math.max(...fields.map(([label]) => label.length)) + ':'.length;
  for (const [label, value] of fields) print(`${`${label}:`.padEnd(width)}${GAP}${value}`.trimEnd());
}
