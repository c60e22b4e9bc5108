import type { ByteString } from '../../base/byte-string.js';

/** The index of a staged file. */
export type FileId = number;

/** The entries of one folder. While names arrive in order and none is looked up, two plain lists are all it takes. */
export class StagedFolder {
  names: ByteString[] = [];
  files: FileId[] = [];
  private isSorted = true;
  private positions: Map<ByteString, number> | undefined;

  get(name: ByteString): FileId | undefined {
    const position = this.positionOf(name);
    return position === undefined ? undefined : this.files[position];
  }

  /** Replaces an entry with the same name. */
  set(name: ByteString, file: FileId): void {
    this.isSorted &&= this.names.length === 0 || this.names[this.names.length - 1] < name;
    const position = this.isSorted ? undefined : this.positionOf(name);
    if (position !== undefined) {
      this.files[position] = file;
      return;
    }
    this.positions?.set(name, this.names.length);
    this.names.push(name);
    this.files.push(file);
  }

  /** By the bytes of the names. */
  sort(): void {
    if (!this.isSorted) {
      const names = this.names.toSorted();
      this.files = names.map((name) => this.get(name) as FileId);
      this.names = names;
      this.isSorted = true;
    }
    this.positions = undefined;
  }

  private positionOf(name: ByteString): number | undefined {
    return (this.positions ??= new Map(this.names.map((known, position) => [known, position]))).get(name);
  }
}
