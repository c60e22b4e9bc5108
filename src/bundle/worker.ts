import { loadModule } from './load.js';

loadModule('core/base/worker-main.js');
