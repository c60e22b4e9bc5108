// Edits of an image in one commit: through the library, or through the core.
import { findOrCreateFile } from '../../dist/core/fs/write/create.js';
import { FileEditor } from '../../dist/core/fs/write/data/file-editor.js';
import { systemEnvironment } from '../../dist/core/base/environment.js';
import { FileSystem } from '../../dist/core/fs/read/file-system.js';
import { EditContext } from '../../dist/core/fs/write/edit-context.js';
import { beginTransaction } from '../../dist/core/session/open.js';
import { open } from '../../dist/index.js';
import { withForest } from './core.js';

/** Gives what `change` returns. If it throws, nothing is committed. */
export function edit(paths, change) {
  const image = open(paths, { write: true, onWarning() {} });
  try {
    const result = change(image);
    image.close();
    return result;
  } finally {
    image.abort();
  }
}

/** Runs `change`, and commits unless it throws. No upkeep follows, so each commit is the test's own. */
export function editImages(paths, change) {
  withForest(paths, 'write', (forest) => {
    const session = new EditContext(new FileSystem(forest), systemEnvironment, beginTransaction(forest));
    change(session);
    session.commit();
  });
}

export function writeFile(session, path, size, options) {
  const editor = new FileEditor(session, findOrCreateFile(session, path), path, options);
  editor.write(0, Buffer.alloc(size, path));
}
