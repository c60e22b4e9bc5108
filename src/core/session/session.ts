import { type Environment, systemEnvironment } from '../base/environment.js';
import { MIB } from '../base/numbers.js';
import { EditContext } from '../fs/write/edit-context.js';
import { type FileNode, FileSystem } from '../fs/read/file-system.js';
import { isPlaceholder } from '../fs/write/dentry.js';
import type { Forest } from '../tree/forest.js';
import { FsyncLog } from '../log/fsync-log.js';
import { beginTransaction, openWith } from './open.js';

/** Writing drafts out may take a new chunk, after which an fsync must commit. So with a log more of them wait. */
const MAX_DRAFT_BYTES_WITH_LOG = 256 * MIB;

export interface SessionOptions {
  readonly environment?: Environment;
  /** Keeps track of what changes, so that `fsync` can write a log. Otherwise it commits. */
  readonly logs?: boolean;
  /** Upkeep that a higher layer knows how to do. It may commit transactions of its own. */
  readonly afterCommit?: (forest: Forest) => void;
}

/** An image that is open for editing, through any number of commits. */
export class EditSession extends EditContext {
  private log: FsyncLog | undefined;
  private afterCommit: SessionOptions['afterCommit'];

  /** Replays the log first. `open` must open the image for writing. */
  static open(open: () => Forest, options: SessionOptions = {}): EditSession {
    const { environment = systemEnvironment, logs, afterCommit } = options;
    return openWith(open, (forest) => {
      const session = new EditSession(new FileSystem(forest), environment, beginTransaction(forest));
      session.afterCommit = afterCommit;
      if (logs) {
        session.log = new FsyncLog(session.transaction);
        session.maxDraftBytes = MAX_DRAFT_BYTES_WITH_LOG;
      }
      return session;
    });
  }

  override commit(): void {
    super.commit();
    this.afterCommit?.(this.forest);
    this.log &&= new FsyncLog(this.transaction);
  }

  override commitAround(work: () => void): void {
    super.commitAround(work);
    this.log &&= new FsyncLog(this.transaction);
  }

  /** Makes a file or folder survive a power cut: by the log, or by a commit where a log could not be right. */
  fsync(node: FileNode): void {
    if (!isPlaceholder(node) && !this.log?.fsync(node.subvolume.id, node.inode)) this.commit();
  }

  /** Abandons all that was not committed. After an edit or a commit has failed, nothing else may be called. */
  close(): void {
    this.forest.volume.close();
  }
}
