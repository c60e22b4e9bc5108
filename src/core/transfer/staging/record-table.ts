import type { Struct } from '../../format/struct.js';

const PAGE_RECORDS = 1024;

/** A list of records that are kept as bytes, which takes a fraction of the memory of objects and none of the heap. */
export class RecordTable<T> {
  count = 0;
  private readonly pages: Buffer[] = [];

  constructor(private readonly layout: Struct<T>) {}

  /** Fields that are left out are zero. Returns the record's index. */
  push(value: Partial<T>): number {
    if (this.count % PAGE_RECORDS === 0) this.pages.push(Buffer.alloc(PAGE_RECORDS * this.layout.size));
    this.update(this.count, value);
    return this.count++;
  }

  get(index: number): T {
    return this.layout.read(this.pageOf(index), this.placeOf(index));
  }

  /** One field, by one of the layout's getters. */
  field<V>(index: number, getter: (bytes: Buffer, at: number) => V): V {
    return getter(this.pageOf(index), this.placeOf(index));
  }

  /** Fields that are left out stay as they are. */
  update(index: number, value: Partial<T>): void {
    this.layout.write(this.pageOf(index), this.placeOf(index), value as T);
  }

  private pageOf(index: number): Buffer {
    return this.pages[Math.floor(index / PAGE_RECORDS)];
  }

  private placeOf(index: number): number {
    return (index % PAGE_RECORDS) * this.layout.size;
  }
}
