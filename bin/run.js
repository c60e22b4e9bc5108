#!/usr/bin/env node
// Node itself would exit with 1, which here means damage.
process.on('uncaughtException', (error) => {
  try {
    const detail = (process.env.BTRKIT_DEBUG ? error?.stack : error?.message) ?? error;
    require('node:fs').writeSync(2, `btrkit: internal error: ${detail}\n`);
  } finally {
    process.exit(3);
  }
});

// Ending at once spares the wait for V8's compiler and the teardown of its heap.
require('../dist/bundle/load.cjs')
  .main()
  .then(() => process.exit());
