#!/usr/bin/env node
// Ending at once spares the wait for V8's compiler and the teardown of its heap.
require('../dist/bundle/load.cjs')
  .main()
  .then(() => process.exit());
