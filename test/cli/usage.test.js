import assert from 'node:assert/strict';
import { test } from 'node:test';
import { btrkit } from '../support/cli.js';

const MISTAKES = [
  [['replya', 'x.img'], /no command "replya"\nDid you mean `replay`\?/],
  [['dump', 'supre', 'x.img'], /no command "dump supre"\nDid you mean `dump super`\?/],
  [['frobnicate'], /no command "frobnicate"\n`btrkit --help` lists/],
  [['../cli/main'], /no command "..\/cli\/main"/],
  [['dump/super', 'x.img'], /no command "dump\/super"/],
  [['replay'], /^btrkit: missing IMAGE \(an image file or a block device\)\nSee `btrkit replay --help`.\n$/],
  [['put', 'x.img', 'file'], /missing DEST /],
  [['truncate', 'x.img', '/file'], /Missing required flag size\n/],
  [['replay', '--dryrun', 'x.img'], /flag --dryrun is not supported\nDid you mean `--dry-run`\?/],
  [['replay', '--salvage', '--discard', 'x.img'], /--discard=true cannot also be provided when using --salvage/],
  [['replay', '--super', 'x', 'x.img'], /^btrkit: --super: Expected an integer but received: x\nSee `btrkit replay/],
  [['truncate', '--size', 'x', 'x.img', '/file'], /^btrkit: --size: .*"x"/],
  [['replay', 'x.img', process.execPath], /unexpected argument: .*\nA further device needs --device/],
  [['fsck', 'x.img'], /Did you mean `check`\?/],
  [['filesystem', 'usage', 'x.img'], /Did you mean `dump usage`\?/],
  [['--json', 'ls', 'x.img'], /a command must come before --json/],
];

for (const [args, message] of MISTAKES) {
  test(`btrkit ${args.join(' ')} is wrong usage, and says what to do`, () => {
    const { status, stderr } = btrkit(args);
    assert.match(stderr, message);
    assert.equal(status, 2);
  });
}

test('with --json, an error is JSON too', () => {
  const { status, stdout } = btrkit(['replay', '--json', 'missing.img']);
  assert.equal(JSON.parse(stdout).error.code, 'ENOENT');
  assert.equal(status, 3);
});

test("a command may be spelt in oclif's way", () => {
  const { status, stdout } = btrkit(['dump:super', '--json', 'missing.img']);
  assert.equal(JSON.parse(stdout).error.code, 'ENOENT');
  assert.equal(status, 3);
});

test('help can be asked for in the usual ways', () => {
  assert.match(btrkit([]).stdout, /COMMANDS[^]*EXAMPLES[^]*EXIT CODES/);
  assert.match(btrkit(['help', 'dump', 'owner']).stdout, /\$ btrkit dump owner IMAGE ADDRESS/);
  assert.match(btrkit(['ls', '-h']).stdout, /\$ btrkit ls IMAGE/);
  assert.match(btrkit(['-V']).stdout, /^btrkit\/\d/);
});
