// The build of hash-wasm that holds this one hash loads in a fraction of the time of the whole package.
declare module 'hash-wasm/dist/blake2b.umd.min.js' {
  const hashes: Pick<typeof import('hash-wasm'), 'createBLAKE2b'>;
  export = hashes;
}
