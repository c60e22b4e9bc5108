// A failure leaves the image as it was, unless it comes after a commit. Then the user must be told.

const MADE = 'The change was made: only what came after it failed.';

let expected: string | undefined;
let made: string | undefined;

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

/** For the start of a command line. */
export function forgetChanges(): void {
  expected = made = undefined;
}

export function changeMade(): string | undefined {
  return made;
}
