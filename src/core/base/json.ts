/** One line. A bigint becomes a string, as each 64-bit value is in btrkit's JSON. */
export function jsonText(value: unknown): string {
  return JSON.stringify(value, (_, member: unknown) => (typeof member === 'bigint' ? String(member) : member));
}
