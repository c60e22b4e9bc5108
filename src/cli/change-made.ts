// A failure leaves the image as it was, unless it comes after a commit. Then the user must be told.
import { printMessage } from './terminal/output.js';

const MADE = 'The change was made: only what came after it failed.';

let expected: string | undefined;
let made: string | undefined;
let isDryRun = false;

/** From now on, commits are for real. After the next one, any error comes with this sentence. */
export function expectChange(sentence = MADE): void {
  expected = sentence;
}

export function noteCommit(): void {
  made = expected ?? made;
}

/** For a change that is not a commit. */
export function noteChangeMade(): void {
  made = MADE;
}

/** For the start of a command. A dry run changes nothing, whatever it commits. */
export function forgetChanges(dryRun = false): void {
  isDryRun = dryRun;
  expected = made = undefined;
}

export function changeMade(): string | undefined {
  return isDryRun ? undefined : made;
}

/** For the end of a command whose output is the same as in a real run. */
export function noteDryRun(): void {
  if (isDryRun) printMessage('This was a dry run: nothing was written.');
}
