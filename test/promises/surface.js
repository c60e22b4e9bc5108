// All that a program may rely on, as lines of text.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { PROBLEMS } from '../../dist/core/ops/check/report/problems.js';

const root = new URL('../../', import.meta.url);

export const COMMANDS = Object.values(JSON.parse(readFileSync(new URL('oclif.manifest.json', root))).commands).map(
  (command) => ({ ...command, name: command.id.replace(':', ' ') }),
);

function* spellings({ name, char, aliases = [], charAliases = [] }) {
  yield `--${name}`;
  for (const alias of aliases) yield `--${alias} means --${name}`;
  for (const letter of [char ?? [], charAliases].flat()) yield `-${letter} means --${name}`;
}

export function* commandLines() {
  for (const { name, args, flags } of COMMANDS) {
    yield `command ${name}`;
    for (const [index, arg] of Object.keys(args).entries()) yield `command ${name}: argument ${index + 1} is ${arg}`;
    for (const flag of Object.values(flags)) {
      for (const spelling of spellings(flag)) yield `command ${name}: ${spelling}${flag.type === 'option' ? '=' : ''}`;
      for (const option of flag.options ?? []) yield `command ${name}: --${flag.name}=${option}`;
    }
  }
}

export function problemLines() {
  return Object.keys(PROBLEMS).map((code) => `problem ${code}`);
}

/** Each exported name, and the public members of each exported type. */
export function* exportLines() {
  const index = fileURLToPath(new URL('src/index.ts', root));
  const program = ts.createProgram([index], { module: ts.ModuleKind.NodeNext, lib: ['lib.es5.d.ts'], types: [] });
  const checker = program.getTypeChecker();
  for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(index)))) {
    yield `export ${exported.name}`;
    for (const member of checker.getDeclaredTypeOfSymbol(checker.getAliasedSymbol(exported)).getProperties()) {
      const modifiers = ts.getCombinedModifierFlags(member.declarations[0]);
      if (!(modifiers & ts.ModifierFlags.NonPublicAccessibilityModifier))
        yield `export ${exported.name}.${member.name}`;
    }
  }
}

/** The path and the type of each value, as in `.stripes[].devid string`. */
export function* shapeOf(value, path = '') {
  if (value === null) yield `${path} null`;
  else if (typeof value !== 'object') yield `${path} ${typeof value}`;
  else if (Array.isArray(value)) {
    yield `${path} array`;
    for (const element of value) yield* shapeOf(element, `${path}[]`);
  } else for (const [name, member] of Object.entries(value)) yield* shapeOf(member, `${path}.${name}`);
}
