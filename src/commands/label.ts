import { bytesArg } from '../cli/flags/file-flags.js';
import { jsonFlag } from '../cli/flags/image-flags.js';
import { print, printJson } from '../cli/terminal/output.js';
import { verbCommand } from '../cli/bases/verb.js';
import { display } from '../core/base/byte-string.js';
import { labelOf, setLabel } from '../core/fs/write/label.js';

export default verbCommand({
  summary: "Show or set the file system's label",
  description: 'A label is one line of at most 255 bytes. An empty one removes it.',
  examples: [
    { description: 'Show the label', command: 'btrkit label disk.img' },
    { description: 'Set it', command: 'btrkit label disk.img backup-2' },
  ],
  args: { label: bytesArg({ description: 'the new label' }) },
  flags: jsonFlag,
  onlyReads: ({ args }) => args.label === undefined,
  run(session, { args, flags }) {
    if (args.label !== undefined) setLabel(session, args.label);
    const label = display(labelOf(session));
    if (flags.json) return () => printJson({ label });
    return args.label === undefined ? () => print(label) : undefined;
  },
});
