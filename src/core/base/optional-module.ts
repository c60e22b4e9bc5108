import { createRequire } from 'node:module';
import { BtrkitError, hostError } from './errors.js';

const require = createRequire(import.meta.url);

/** Loads a package on first use, so that start-up is quick and all that does not need it works without it. */
export function onFirstUse<T>(name: string, neededFor: string): () => T {
  let loaded: T | undefined;
  return () => {
    try {
      return (loaded ??= require(name) as T);
    } catch (error) {
      const shortage = hostError(error);
      if (shortage !== error) throw shortage;
      const reason = error instanceof Error ? error.message.split('\n')[0] : String(error);
      const packageName = name.split('/', name.startsWith('@') ? 2 : 1).join('/');
      throw new BtrkitError(
        'ERR_MISSING_MODULE',
        `${neededFor} needs the package ${packageName}, which cannot be loaded: ${reason}`,
        'Install btrkit again, with a C++ toolchain at hand and install scripts allowed.',
      );
    }
  };
}
