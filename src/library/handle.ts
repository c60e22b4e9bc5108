import type { Writable } from 'node:stream';
import { display, type ByteString } from '../core/base/byte-string.js';
import { BtrkitError } from '../core/base/errors.js';
import type { FileNode, FileSystem } from '../core/fs/read/file-system.js';
import type { Session } from '../core/session/session.js';
import type { Forest } from '../core/tree/forest.js';

/** Differs after any change to any tree. */
function stateOf(forest: Forest): string {
  return [forest.generation, ...forest.changedTrees().map(({ id, version }) => `${id}:${version}`)].join();
}

/** The session behind an `Image`. It sees to it that half an edit is never committed. */
export class Handle {
  /** The write streams that have not ended. Each is half an edit, which a rollback forgets. */
  readonly openStreams = new Set<Writable>();
  private session: Session | undefined;
  private hasEdits = false;
  /** That of an edit that failed after it had changed something. */
  private failure: { readonly error: unknown } | undefined;

  constructor(
    private readonly open: () => Session,
    private readonly isWritable: boolean,
  ) {
    this.session = open();
  }

  get current(): Session {
    if (!this.session) throw new BtrkitError('EBADF', 'the image is closed');
    if (this.failure) throw this.abortedError(this.failure.error);
    return this.session;
  }

  get fs(): FileSystem {
    return this.current.fs;
  }

  edit<T>(change: (session: Session) => T): T {
    const session = this.writable();
    const before = stateOf(session.forest);
    try {
      const result = change(session);
      session.boundMemory();
      this.hasEdits = true;
      return result;
    } catch (error) {
      if (stateOf(session.forest) !== before || !(error instanceof BtrkitError)) this.fail(error);
      throw error;
    }
  }

  /** For what writes superblocks: after any failure, the memory and the disk may disagree. */
  persist<T>(write: (session: Session) => T): T {
    const session = this.writable();
    const { generation } = session.forest;
    try {
      return write(session);
    } catch (error) {
      this.fail(error);
      throw error;
    } finally {
      if (session.forest.generation !== generation) this.hasEdits = false;
    }
  }

  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** Follows a file through renames and commits, as a file descriptor does. */
  pin({ subvolume: { id }, inode, item }: FileNode, path: ByteString): () => FileNode {
    return () => {
      const { fs } = this;
      const node = fs.forest.findRoot(id) && fs.subvolume(id).findInode(inode) && fs.node(fs.subvolume(id), inode);
      if (node?.item.generation === item.generation) return node;
      throw new BtrkitError('ESTALE', `${display(path)} was removed while a stream had it open`);
    };
  }

  rollback(): void {
    if (!this.session) throw new BtrkitError('EBADF', 'the image is closed');
    this.abort();
    this.session = this.open();
  }

  close(): void {
    if (this.openStreams.size > 0) this.fail(new BtrkitError('ECANCELED', 'a write stream has not ended'));
    try {
      if (this.hasEdits) this.persist((session) => session.commit());
    } finally {
      this.abort();
    }
  }

  abort(): void {
    const { session } = this;
    this.session = this.failure = undefined;
    this.hasEdits = false;
    this.openStreams.clear();
    session?.close();
  }

  private writable(): Session {
    const session = this.current;
    if (this.isWritable) return session;
    throw new BtrkitError('EROFS', 'the image is open for reading only', 'Open it with { write: true }.');
  }

  private abortedError(error: unknown): BtrkitError {
    const reason = error instanceof Error ? error.message : String(error);
    const message = `an edit failed halfway (${reason}), so nothing since the last commit can be committed`;
    return new BtrkitError('ERR_ABORTED', message, 'Call rollback() to go on from the last commit.');
  }
}
