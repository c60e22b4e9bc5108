// Changes to bytes that tend to find faults: numbers at their edges, and numbers that mean something elsewhere.
const EDGES = [0, 1, 2, 7, 8, 255, 256, 257, 4095, 4096, 4097, 65_535, 65_536, 1 << 17, 1 << 20, 1 << 30]
  .map(BigInt)
  .concat([31n, 32n, 40n, 48n, 52n, 53n, 63n, 64n].flatMap((bits) => [-4096n, -1n, 0n].map((by) => (1n << bits) + by)))
  .concat([-5n, -6n, -7n, -8n, -9n, -10n, -11n, -12n, -255n, -256n]);
const STEPS = [1n, -1n, 512n, -512n, 4096n, -4096n, 65_536n, 1n << 32n];

export function pick(random, choices) {
  return choices[random(choices.length)];
}

/** Structures are packed, so a field is likeliest to start where a byte follows a zero. */
function placeIn(bytes, random, isBigEndian) {
  const start = random(bytes.length);
  if (random(3) === 0) return start;
  for (let at = start; at < bytes.length; at++) {
    if (bytes[at] !== 0 && !bytes[at + (isBigEndian ? 1 : -1)]) return at;
  }
  return start;
}

function changeNumber(bytes, random, { words = [], isBigEndian = false }) {
  const width = pick(random, [1, 2, 4, 4, 8, 8, 8]);
  const at = Math.max(placeIn(bytes, random, isBigEndian) - (isBigEndian ? width - 1 : Number(random(4) === 0)), 0);
  const field = bytes.subarray(at, at + width);
  if (isBigEndian) field.reverse();
  const number = Buffer.concat([field], 8);
  const choices = [pick(random, EDGES), number.readBigUInt64LE() + pick(random, STEPS), pick(random, words) ?? 0];
  number.writeBigUInt64LE(BigInt.asUintN(64, BigInt(pick(random, choices))));
  number.copy(field);
  if (isBigEndian) field.reverse();
}

/** In place. `words` are numbers worth planting, such as the addresses of other blocks. */
export function mutate(bytes, random, options = {}) {
  for (let count = pick(random, [1, 1, 1, 2, 2, 4]); count > 0 && bytes.length > 0; count--) {
    const [way, at] = [random(10), random(bytes.length)];
    if (way < 6) changeNumber(bytes, random, options);
    else if (way < 8) bytes[at] ^= 1 << random(8);
    else if (way < 9) bytes.fill(pick(random, [0, 255]), at, Math.min(at + 1 + random(32), bytes.length));
    else bytes.copy(bytes, random(bytes.length), at, at + 1 + random(32));
  }
  return bytes;
}

/** A changed copy, which may also be cut short or longer. */
export function mutated(bytes, random, options) {
  const length = random(6) === 0 ? random(bytes.length + 32) : bytes.length;
  return mutate(Buffer.concat([bytes], length), random, options);
}

/** Changes one of the `ranges` of a copy of the disk, each an offset and a length. Sometimes cuts the disk short. */
export function mutatedDisk(disk, ranges, random, options) {
  const copy = disk.copy();
  const [offset, length] = pick(random, ranges);
  copy.write(mutate(copy.bytes(offset, length), random, options), offset);
  if (random(30) === 0) copy.resize(random(disk.size));
  return copy;
}
