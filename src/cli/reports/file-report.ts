import { closeSync, openSync, statSync, writeFileSync } from 'node:fs';
import { display } from '../../core/base/byte-string.js';
import { calling, UsageError } from '../../core/base/errors.js';
import { KIB } from '../../core/base/numbers.js';
import { namesSameFile } from '../../core/device/files/mounts.js';
import type { FileVerdict } from '../../core/ops/restore/report.js';
import { rangeJson } from './range-json.js';

const BUFFERED_BYTES = 64 * KIB;

function verdictJson({
  path,
  standing,
  ranges = [],
  generation,
  doubt,
  isDeleted = false,
  hasOldName = false,
}: FileVerdict): object {
  return {
    path: display(path),
    state: standing,
    lostRanges: ranges.map(rangeJson),
    generation: generation === undefined ? null : String(generation),
    doubt: doubt ?? null,
    deleted: isDeleted,
    oldName: hasOldName,
  };
}

/** The file of `restore --report`. */
export class FileReport {
  private readonly fd: number;
  private text = '';

  /** It never takes the place of one of the `inputs`, or of a drive. */
  constructor(
    private readonly path: string,
    inputs: readonly string[],
  ) {
    const isDrive = calling(path, () => statSync(path, { throwIfNoEntry: false })?.isBlockDevice());
    if (isDrive || inputs.some((input) => namesSameFile(input, path)))
      throw new UsageError(`the report would be written over ${path}`, 'Name another file for it.');
    this.fd = calling(path, () => openSync(path, 'w'));
  }

  add(verdict: FileVerdict): void {
    this.text += `${JSON.stringify(verdictJson(verdict))}\n`;
    if (this.text.length > BUFFERED_BYTES) this.finish();
  }

  finish(): void {
    calling(this.path, () => writeFileSync(this.fd, this.text));
    this.text = '';
  }

  close(): void {
    closeSync(this.fd);
  }
}
