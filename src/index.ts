export { BtrkitError } from './core/base/errors.js';
