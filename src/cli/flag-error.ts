import { BtrkitError } from '../core/base/errors.js';

/** oclif wraps lines of its own around the message of an error from a flag's parser. This leaves the flag's name. */
export function tidyFlagError<T>(error: T): T {
  if (error instanceof BtrkitError)
    error.message = error.message.replace(/^Parsing (--\S+) \n\t(.*)\nSee more help.*$/s, '$1: $2');
  return error;
}
