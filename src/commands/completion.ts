import * as Args from '@oclif/core/args';
import { loadCatalogue } from '../cli/catalogue.js';
import { command } from '../cli/command.js';
import { print } from '../cli/terminal/output.js';

/** By the words typed so far: the words that may follow, and the flags. */
type Choices = Map<string, string[]>;

/** zsh runs this too, through its bashcompinit. */
function bashScript(choices: Choices): string {
  const cases = [...choices]
    .reverse()
    .map(([words, next]) => `    '${words}${words && ' '}'*) choices='${next.join(' ')}' ;;`);
  return `_btrkit() {
  local choices word=\${COMP_WORDS[COMP_CWORD]}
  case "\${COMP_WORDS[*]:1:$((COMP_CWORD - 1))} " in
${cases.join('\n')}
  esac
  # Where only flags are on offer, anything else is a path.
  [[ $choices == -* && $word != -* ]] || COMPREPLY=($(compgen -W "$choices" -- "$word"))
}
complete -o default -F _btrkit btrkit`;
}

function fishScript(choices: Choices): string {
  const lines = [...choices].map(([words, next]) => {
    const typed = `string match -qr '^\\S+${words && ` ${words}`}${next[0].startsWith('-') ? '( |\\$)' : '\\$'}' -- (string join ' ' -- (commandline -opc))`;
    const offers = next[0].startsWith('-')
      ? next.map((flag) => `-l ${flag.slice(2)}`).join(' ')
      : `-f -a '${next.join(' ')}'`;
    return `complete -c btrkit -n "${typed}" ${offers}`;
  });
  return lines.join('\n');
}

/** Shorter beginnings come before the longer ones that start with them. */
async function allChoices(): Promise<Choices> {
  const choices: Choices = new Map();
  const offer = (typed: string[], word: string): void => {
    const known = choices.get(typed.join(' ')) ?? [];
    choices.set(typed.join(' '), known.includes(word) ? known : [...known, word]);
  };
  for (const { id, args, flags } of (await loadCatalogue()).commands.filter(({ hidden }) => !hidden)) {
    const words = id.split(':');
    words.forEach((word, index) => offer(words.slice(0, index), word));
    for (const option of Object.values(args).flatMap(({ options = [] }) => options)) offer(words, option);
    for (const { name, hidden } of [...Object.values(flags), { name: 'help', hidden: false }])
      if (!hidden) offer(words, `--${name}`);
  }
  return choices;
}

export default command({
  summary: 'Print a script that makes the shell complete commands and flags',
  description: "Load it from the shell's start-up file.",
  examples: [
    { description: 'In ~/.bashrc; for ~/.zshrc, say zsh', command: 'eval "$(btrkit completion bash)"' },
    { description: 'In ~/.config/fish/config.fish', command: 'btrkit completion fish | source' },
  ],
  args: {
    shell: Args.string({ description: 'the shell', options: ['bash', 'zsh', 'fish'], required: true }),
  },
  flags: {},
  async run(_, { args }) {
    const choices = await allChoices();
    if (args.shell === 'zsh') print('autoload -U +X compinit bashcompinit && compinit && bashcompinit');
    print(args.shell === 'fish' ? fishScript(choices) : bashScript(choices));
  },
});
