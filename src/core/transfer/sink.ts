// Where files go that are taken out of an image.
import type { ImageEntry } from './image/image-source.js';

/** `done`: an earlier run made it. `kept`: something else has that name, and stays. `unsupported`: `OnUnset` has been told. */
export type Outcome = 'made' | 'done' | 'kept' | 'unsupported';

/** `Folder` is the sink's own handle for a folder that it is filling. */
export interface Sink<Folder> {
  open(top: ImageEntry): Folder;
  /** Gives nothing if something else has that name, and stays. */
  enter(parent: Folder, entry: ImageEntry): Folder | undefined;
  /** Whether an earlier run made what `enter` gave. */
  isDone?(folder: Folder): boolean;
  /** Anything but a folder. */
  add(parent: Folder, entry: ImageEntry): Outcome;
  /** Once all that the folder holds has been added and left. Leaving the top ends the work. */
  leave(folder: Folder, entry: ImageEntry): void;
  /** Whether the next entry is worth a try after one has failed with this error code. */
  survives(code: string): boolean;
}
