// On memory that threads share, the methods of a typed array go word by word or byte by byte. Those of Buffer do not.

const ZEROS = Buffer.alloc(64 * 1024);

export function copyBytes(source: Uint8Array, target: Uint8Array, at: number): void {
  Buffer.prototype.copy.call(source, target, at);
}

export function zeroFrom(target: Uint8Array, from: number): void {
  for (let at = from; at < target.length; at += ZEROS.length) copyBytes(ZEROS, target, at);
}
