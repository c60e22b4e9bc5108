import { type Environment, systemEnvironment } from '../base/environment.js';
import { EditContext } from '../fs/edit-context.js';
import { FileSystem } from '../fs/file-system.js';
import type { Forest } from '../tree/forest.js';
import { beginTransaction, openWith } from './open.js';

/** An image that is open for editing, through any number of commits. */
export class EditSession extends EditContext {
  /** Replays the log first. `open` must open the image for writing. */
  static open(open: () => Forest, environment: Environment = systemEnvironment): EditSession {
    return openWith(open, (forest) => new EditSession(new FileSystem(forest), environment, beginTransaction(forest)));
  }

  /** Abandons all that was not committed. After an edit or a commit has failed, nothing else may be called. */
  close(): void {
    this.forest.volume.close();
  }
}
