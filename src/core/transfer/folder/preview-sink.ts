import { lstatSync, type Stats } from 'node:fs';
import { type ByteString, byteString, joinPath, toBuffer } from '../../base/byte-string.js';
import type { Destination } from '../../host/destination.js';
import type { ImageEntry } from '../image/image-source.js';
import type { Outcome, Sink } from '../sink.js';

/** The path of a local folder whose contents would stay, or null. */
type Existing = ByteString | null;

function lookUp(folder: Existing, name: ByteString): Stats | undefined {
  return folder === null ? undefined : lstatSync(toBuffer(joinPath(folder, name)), { throwIfNoEntry: false });
}

/** For a dry run: it reads all data and looks at what the destination has, but writes nothing. */
export class PreviewSink implements Sink<Existing> {
  private readonly linkIds = new Set<string>();

  constructor(private readonly destination?: Destination) {}

  open(): Existing {
    return this.destination && !this.destination.overwrite ? byteString(this.destination.path) : null;
  }

  enter(parent: Existing, { name }: ImageEntry): Existing | undefined {
    const stats = lookUp(parent, name);
    if (parent === null || !stats) return null;
    return stats.isDirectory() ? joinPath(parent, name) : undefined;
  }

  add(parent: Existing, { name, content, linkId }: ImageEntry): Outcome {
    if (lookUp(parent, name)) return 'kept';
    if (linkId !== undefined && this.linkIds.size === this.linkIds.add(linkId).size) return 'made';
    for (const piece of content?.pieces() ?? []) void piece;
    return 'made';
  }

  leave(): void {}

  survives(): boolean {
    return true;
  }
}
