// Preloaded, it makes btrkit run as where koffi could not be installed.
const Module = module.constructor;
const load = Module._load;
Module._load = (name, ...rest) => load(name === 'koffi' ? 'koffi-is-absent' : name, ...rest);
