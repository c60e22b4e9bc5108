// Preloaded, it makes btrkit run as where neither koffi nor the zstd addon could be installed.
require('./without-koffi.cjs');
const Module = module.constructor;
const load = Module._load;
Module._load = (name, ...rest) => load(name.startsWith('zstd-napi') ? 'zstd-is-absent' : name, ...rest);
