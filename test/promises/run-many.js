// Runs the command lines in its argument, a JSON array, and ends each one's output with a zero byte. That spares a
// start of Node for each.
import { main } from '../../dist/bundle/main.js';
import { printBytes } from '../../dist/cli/terminal/output.js';

for (const words of JSON.parse(process.argv[2])) {
  process.argv.splice(2, Infinity, ...words);
  await main();
  printBytes(Buffer.of(0));
}
