import { loadModule } from './load.js';

export const { main } = loadModule('cli/main.js') as typeof import('../cli/main.js');
