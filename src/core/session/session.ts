import type { ByteString } from '../base/byte-string.js';
import { closingOnError } from '../base/closing.js';
import { systemEnvironment } from '../base/environment.js';
import { MIB } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { type Access, type ImageSource, requireWritableDisks } from '../device/open-devices.js';
import { type FileNode, FileSystem } from '../fs/read/file-system.js';
import { findSubvolume } from '../fs/subvolume/find.js';
import { isPlaceholder } from '../fs/write/dentry.js';
import { EditContext } from '../fs/write/edit-context.js';
import { FsyncLog } from '../log/fsync-log.js';
import { keepRoomForTrees } from '../relocation/reclaim-groups.js';
import type { Forest } from '../tree/forest.js';
import { beginTransaction, openForReading, openForWriting, openWith } from './open.js';

/** Writing drafts out may take a new chunk, after which an fsync must commit. So with a log more of them wait. */
const MAX_DRAFT_BYTES_WITH_LOG = 256 * MIB;

export interface SessionOptions {
  readonly access: Access;
  /** `false` shows the last commit without the fsync log, and is only for reading. */
  readonly replay?: boolean;
  /** Keeps track of what changes, so that `fsync` can write a log. Otherwise it commits. */
  readonly logs?: boolean;
  /** The path or id of the subvolume at which paths start. */
  readonly subvolume?: ByteString;
}

/** The way in, for the commands and the library. Close it when done. */
export function openSession(source: ImageSource, observer: Observer, options: SessionOptions): Session {
  const { access, replay, subvolume } = options;
  const dryRun = access === 'dry-run';
  if (dryRun) requireWritableDisks(source);
  const session =
    access === 'read'
      ? new Session(openForReading(source, observer, { replay }), systemEnvironment)
      : Session.open(() => openForWriting(source, observer, { dryRun }), options);
  return closingOnError([session], () => {
    if (subvolume !== undefined)
      session.fs.topId = findSubvolume(session.forest, subvolume, { takesDeleted: access === 'read' });
    return session;
  });
}

/** An open image, through any number of commits. */
export class Session extends EditContext {
  private log: FsyncLog | undefined;

  /** Replays the log first. `open` must open the image for writing. */
  static open(open: () => Forest, { logs = false } = {}): Session {
    return openWith(open, (forest) => {
      const session = new Session(new FileSystem(forest), systemEnvironment, beginTransaction(forest));
      if (logs) {
        session.log = new FsyncLog(session.transaction);
        session.maxDraftBytes = MAX_DRAFT_BYTES_WITH_LOG;
      }
      return session;
    });
  }

  override commit(): void {
    super.commit();
    keepRoomForTrees(this.forest);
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
