import type { Observer } from '../../base/observer.js';
import type { ByteStream } from '../../host/local-stream.js';
import { plainFolder } from '../entry.js';
import { type TarEntry, TarSource } from '../tar/tar-source.js';
import { unpack } from '../tar/unpack.js';
import type { PendingFile, StagedFiles, Stager } from './staged-files.js';

/** Stages a tar archive as it streams by, with the result that unpacking it would have. */
export class TarStager implements Stager {
  readonly leastBytes = 0;
  private readonly source: TarSource;
  private readonly entries: Iterator<TarEntry>;
  private readonly first: IteratorResult<TarEntry>;

  constructor(
    private readonly files: StagedFiles,
    archive: ByteStream,
    observer: Observer,
  ) {
    this.source = new TarSource(archive, observer);
    this.entries = this.source.entries();
    // So that what is no archive is refused before the first write.
    this.first = this.entries.next();
    files.add(plainFolder(files.now));
  }

  progress(): [number, number?] {
    return this.source.progress;
  }

  *pending(): Generator<PendingFile> {
    for (let next = this.first; !next.done; next = this.entries.next()) {
      const file = unpack(this.files, next.value);
      const { size, ctime, dataRanges, from } = next.value;
      if (file !== undefined && size > 0)
        yield { file, size, ctime, dataRanges, from, flags: this.files.table.get(file).flags };
    }
  }
}
