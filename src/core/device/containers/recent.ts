/** Remembers the last few values that were made, for a few pieces of a file that are costly to load. */
export class Recent<Value> {
  private readonly values = new Map<number, Value>();

  constructor(private readonly limit: number) {}

  get(id: number, load: () => Value): Value {
    const value = this.values.has(id) ? (this.values.get(id) as Value) : load();
    this.values.delete(id);
    this.values.set(id, value);
    for (const oldest of this.values.keys()) {
      if (this.values.size <= this.limit) break;
      this.values.delete(oldest);
    }
    return value;
  }
}
