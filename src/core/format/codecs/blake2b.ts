import hashWasm from 'hash-wasm/dist/blake2b.umd.min.js';

/** hash-wasm can only be set up asynchronously, and the core is synchronous. Nothing, where WebAssembly cannot be had. */
export const blake2b = await hashWasm.createBLAKE2b(256).catch(() => undefined);
