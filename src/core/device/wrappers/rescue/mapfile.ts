// The mapfile of GNU ddrescue: comments, a status line, and then a line for each block.
import { readFileSync, statSync } from 'node:fs';
import { byteString, display } from '../../../base/byte-string.js';
import { BtrkitError, calling } from '../../../base/errors.js';
import { MIB } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { decodeText } from '../../../base/text.js';

export const FINISHED = '+';
export const BAD_SECTOR = '-';
export const NOT_TRIED = '?';
const BLOCK_STATUSES = '?*/-+';
const PHASES = '?*/-FG+';
/** Room for eight million blocks. */
const MAX_MAP_SIZE = 256 * MIB;
/** ddrescue lets the last block reach this far when it does not know the size of the drive. */
const OPEN_END = 2n ** 63n - 1n;
const BLOCK_FORM = 'a position, a size and one of the statuses + ? * / -';

export interface MapBlock extends Range {
  readonly status: string;
}

export interface Mapfile {
  /** The lines before the first block. */
  readonly head: readonly string[];
  /** In order. The last one may end at Infinity. */
  readonly blocks: readonly MapBlock[];
}

/** As in C: decimal, hexadecimal after 0x, or octal after 0. */
function integerOf(word: string | undefined): bigint | undefined {
  if (word === undefined || !/^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(word)) return undefined;
  return BigInt(word.replace(/^0(?=\d)/, '0o'));
}

const isOneOf = (word: string | undefined, letters: string): boolean => word?.length === 1 && letters.includes(word);

function badMap(place: string, fault: string): BtrkitError {
  return new BtrkitError('ERR_RESCUE_MAP', `${place}: ${fault}`, 'Name the mapfile as GNU ddrescue wrote it.');
}

export function parseMapfile(bytes: Buffer, name: string): Mapfile {
  const head: string[] = [];
  const blocks: MapBlock[] = [];
  let hasStatusLine = false;
  for (const [index, line] of decodeText(bytes)
    .split(/\r\n?|\n/)
    .entries()) {
    const content = line.replace(/(^|\s)#.*/s, '').trim();
    const refuse = (fault: string): never => {
      throw badMap(`${name}, line ${index + 1}`, `"${display(byteString(content.slice(0, 60)))}" ${fault}`);
    };
    if (content.includes('\0'))
      throw badMap(`${name}, line ${index + 1}`, 'it is not text, so this is no ddrescue map');
    const words = content.split(/\s+/);
    const position = integerOf(words[0]);
    if (content !== '' && hasStatusLine) {
      const size = integerOf(words[1]);
      if (position === undefined || size === undefined || !isOneOf(words[2], BLOCK_STATUSES) || words.length > 3)
        return refuse(`is not ${BLOCK_FORM}`);
      const lastEnd = blocks.at(-1)?.end ?? 0;
      if (position < lastEnd) refuse(`starts before the end of the block above it`);
      if (position > Number.MAX_SAFE_INTEGER || position + size > OPEN_END) refuse('lies beyond any drive');
      const end = position + size > Number.MAX_SAFE_INTEGER ? Infinity : Number(position + size);
      if (size > 0n) blocks.push({ start: Number(position), end, status: words[2] });
      continue;
    }
    if (blocks.length === 0) head.push(line);
    if (content === '') continue;
    // Before version 1.22 it had no pass.
    if (position === undefined || !isOneOf(words[1], PHASES) || !/^\d*$/.test(words.slice(2).join(' ')))
      refuse('is not the status line of a ddrescue map, such as "0x00000000 + 1"');
    hasStatusLine = true;
  }
  if (blocks.length === 0) throw badMap(name, 'it lists no blocks, so it is no ddrescue map');
  return { head, blocks };
}

/** Each thread reads it, so it cannot be a pipe. */
export function readMapBytes(path: string): Buffer {
  return calling(path, () => {
    const stats = statSync(path);
    if (!stats.isFile()) throw badMap(path, 'a ddrescue map must be a regular file');
    if (stats.size > MAX_MAP_SIZE) throw badMap(path, 'it is too large for a ddrescue map');
    return readFileSync(path);
  });
}

export function formatMapfile({ head, blocks }: Mapfile): string {
  const hex = (value: number | bigint): string => `0x${value.toString(16).toUpperCase().padStart(8, '0')}`;
  const lines = blocks.map(
    ({ start, end, status }) =>
      `${hex(start)}  ${hex(end === Infinity ? OPEN_END - BigInt(start) : end - start)}  ${status}`,
  );
  return `${[...head, ...lines].join('\n')}\n`;
}

export function finishedRanges(blocks: readonly MapBlock[]): RangeSet {
  return new RangeSet(blocks.filter(({ status }) => status === FINISHED));
}

/** The blocks with `ranges` finished too, and with no gap between them, as ddrescue needs. */
export function withFinished(blocks: readonly MapBlock[], ranges: Iterable<Range>): MapBlock[] {
  const finished = new RangeSet([...finishedRanges(blocks), ...ranges].sort((left, right) => left.start - right.start));
  const parts = [
    ...Array.from(finished, (range) => ({ ...range, status: FINISHED })),
    ...blocks.flatMap(({ start, end, status }) => Array.from(finished.gaps(start, end), (gap) => ({ ...gap, status }))),
  ].sort((left, right) => left.start - right.start);
  return parts.flatMap((block, index) => {
    const lastEnd = index > 0 ? parts[index - 1].end : 0;
    return block.start > lastEnd ? [{ start: lastEnd, end: block.start, status: NOT_TRIED }, block] : [block];
  });
}
