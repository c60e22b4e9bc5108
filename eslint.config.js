import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// The folders of src/core. Each imports only from the rows above its own.
const layers = [
  'base',
  'format',
  'host',
  'device',
  'volume',
  'tree',
  'recovery',
  'refs',
  'alloc',
  'transaction',
  'fs',
  'log',
  'relocation',
  'session',
  'transfer',
  'ops',
];

const usersOfFs = ['host', 'device', 'transfer/folder'];

function layerRule(folder) {
  const forbidden = layers.slice(layers.indexOf(folder.split('/')[0]) + 1);
  const patterns = [
    {
      regex: `^(\\.\\./)+(${[...forbidden, 'cli', 'commands', 'library'].join('|')})/`,
      message: `${folder} imports only from the layers above it.`,
    },
    { regex: '^(@oclif/|ora$|cli-table3$|(\\.\\./)+remedies)', message: 'The core knows nothing of the command line.' },
  ];
  if (!usersOfFs.includes(folder)) {
    patterns.push({ regex: '^(node:)?fs($|/)', message: `Only ${usersOfFs.join(', ')} use node:fs.` });
  }
  return { files: [`src/core/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

/** From the name of another program to the end of its command. Their flags may be named. */
const OTHER_PROGRAMS =
  /\b(tar|zstd|lz4|mdadm|losetup|qemu-img|btrfs-image|truncate|ulimit)( \w+)? -[^`,;]*|NODE_OPTIONS=.*/g;
const FLAG_OR_COMMAND = /(^|[\s(`])(--[a-z]|-[a-zA-Z]\b(?!$))|`btrkit |\b[Rr]un btrkit (?!as )/;

const noCommandLine = {
  create(context) {
    const check = (node, text) => {
      if (typeof text === 'string' && FLAG_OR_COMMAND.test(text.replace(OTHER_PROGRAMS, '')))
        context.report({ node, message: 'The core names no flag and no command. Give a Remedy: see base/remedy.ts.' });
    };
    return { Literal: (node) => check(node, node.value), TemplateElement: (node) => check(node, node.value.cooked) };
  },
};

export default typescript.config(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error', 'prefer-const': 'error' } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.strict],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-require-imports': ['error', { allowAsImport: true }],
      '@typescript-eslint/no-unused-expressions': ['error', { allowTaggedTemplates: true }],
    },
  },
  {
    files: ['src/core/**'],
    plugins: { core: { rules: { 'no-command-line': noCommandLine } } },
    rules: {
      'core/no-command-line': 'error',
      'no-console': 'error',
      'no-restricted-properties': [
        'error',
        ...['exit', 'stdout', 'stderr'].map((property) => ({
          object: 'process',
          property,
          message: 'The core never prints or exits.',
        })),
      ],
    },
  },
  [...layers, 'transfer/folder'].map(layerRule),
  {
    files: [
      ...layers.slice(layers.indexOf('transaction') + 1).map((folder) => `src/core/${folder}/**`),
      'src/{cli,commands,library}/**',
    ],
    // These write where there is no file system yet.
    ignores: ['src/core/ops/zones/copy.ts', 'src/core/ops/mkfs/space/elastic-*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        ...[
          'CallExpression > MemberExpression[property.name=/^(write|writePlace|correctPlace)$/]:matches([object.name=/^(volume|device|disk)$/], [object.property.name=/^(volume|device)$/])',
          'ImportSpecifier[imported.name="writeSuperblocks"]',
        ].map((selector) => ({ selector, message: 'Only transaction and the layers under it write to devices.' })),
      ],
    },
  },
);
