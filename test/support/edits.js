// Edits of an image in one commit: through the library, or through a session of the core.
import { findOrCreateFile } from '../../dist/core/fs/write/create.js';
import { FileEditor } from '../../dist/core/fs/write/data/file-editor.js';
import { Session } from '../../dist/core/session/session.js';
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

/** Runs `change` in a session, and commits unless it throws. */
export function editImages(paths, change) {
  withForest(paths, 'write', (forest) => {
    const session = Session.open(() => forest);
    change(session);
    session.commit();
  });
}

export function writeFile(session, path, size, options) {
  const editor = new FileEditor(session, findOrCreateFile(session, path), path, options);
  editor.write(0, Buffer.alloc(size, path));
}
