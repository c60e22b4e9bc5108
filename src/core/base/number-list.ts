/** A growing list of numbers outside V8's heap, so that its size is no concern of the garbage collector. */
export class NumberList {
  length = 0;
  /** Has room beyond `length`, and is replaced when the list grows. */
  values = new Float64Array(64);

  push(value: number): void {
    if (this.length === this.values.length) this.reserve(1);
    this.values[this.length++] = value;
  }

  append(values: Float64Array): void {
    this.reserve(values.length);
    this.values.set(values, this.length);
    this.length += values.length;
  }

  view(): Float64Array {
    return this.values.subarray(0, this.length);
  }

  private reserve(count: number): void {
    if (this.length + count <= this.values.length) return;
    const grown = new Float64Array(Math.max(this.length + count, this.length * 2));
    grown.set(this.view());
    this.values = grown;
  }
}
