import bundle = require('./load.cjs');

void bundle.startWorker();
