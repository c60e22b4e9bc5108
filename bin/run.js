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

// Some commands have a smaller bundle of their own.
const own = `only-${process.argv[2]}.js`;
const bundle = require('node:fs').readdirSync(`${__dirname}/../dist/bundle`).includes(own) ? own : 'main.js';

// Ending at once spares the wait for V8's compiler and the teardown of its heap.
import(`../dist/bundle/${bundle}`).then(({ main }) => main()).then(() => process.exit());
