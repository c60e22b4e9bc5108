// What must be true of a machine on which a command was cut off.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { hasSuperblockMagic } from '../../dist/core/format/superblock.js';
import { attempt } from '../support/attempt.js';
import { assertClean } from '../support/check.js';
import { listImages } from '../support/core.js';
import { edit } from '../support/edits.js';
import { noise } from '../support/random.js';
import { Recording } from './cuts.js';
import { repair, undo } from './scenarios.js';

/** POWER=all tries every state. Otherwise every so many, from a random start. */
export function sample(items, random, stride) {
  const first = random(stride);
  return process.env.POWER === 'all' ? items : items.filter((_, index) => index % stride === first);
}

export function isSuperblockWrite({ kind, data }) {
  return kind === 'write' && hasSuperblockMagic(data);
}

/** The disks of the file system, and their reports, are the same. */
function assertSameImages(machine, other, paths) {
  for (const path of paths) {
    assert.ok(machine.disks.get(path).equals(other.disks.get(path)), `${path} has its former bytes`);
    assert.equal(machine.reports.get(path), other.reports.get(path));
  }
}

/** Without times, which differ from one run of a command to the next. */
function filesOf(paths) {
  return listImages(paths).map((entry) => ({ ...entry, mtime_ns: undefined }));
}

/** The next command works, and leaves nothing of the cut behind. */
function assertWritable(paths, files) {
  edit(paths, (image) => image.writeFile('/next', noise(9000, 5)));
  assert.deepEqual(
    filesOf(paths).filter(({ path }) => path !== '/next'),
    files,
  );
  assertClean(paths);
}

export class Trial {
  /** In a sample, each device takes its turn at going missing. */
  judged = 0;

  constructor(scenario) {
    const { stage, start, run } = (this.scenario = scenario);
    const recording = (this.recording = new Recording(start, (promise) => run(stage, promise), stage.layout));
    /** The files at the start, and after each promise. */
    this.listings = [0, ...recording.promises].map((count) =>
      recording.after(recording.calls.slice(0, count)).run(() => filesOf(stage.paths)),
    );
  }

  /** The findings that no writer can avoid. docs/testing.md says why. */
  excuses({ torn }) {
    const { formats, stage } = this.scenario;
    return [
      ...(formats || (torn && isSuperblockWrite(torn)) ? ['superblock-copy'] : []),
      ...(stage.layout.asDrives ? ['zone-pointers-differ'] : []),
    ];
  }

  /** `cut.promised` says how many of its promises the command had made. */
  judge(machine, cut) {
    const { stage, formats, repairs, undoes, canBeUndone } = this.scenario;
    const { paths } = stage;
    const isUnfinished = cut.promised === 0;
    if (formats && isUnfinished && !machine.run(() => attempt(() => filesOf(paths)))) return;
    const files = machine.run(() => this.assertOldOrNew(paths, cut));
    if (repairs && isUnfinished) machine.copy().run(() => this.assertRepairable());
    else machine.run(() => assertClean(paths, this.excuses(cut)));
    if (paths.length > 1 && !formats && !repairs)
      for (const missing of sample([...paths.keys()], () => this.judged++ % paths.length, paths.length))
        machine.run(() => this.assertOldOrNew(paths.toSpliced(missing, 1), cut));
    if (undoes || canBeUndone) this.assertUndoable(machine.copy());
    else if (!repairs) machine.copy().run(() => assertWritable(paths, files));
  }

  assertOldOrNew(paths, { promised }) {
    const allowed = this.listings.slice(promised, promised + 2);
    const files = filesOf(paths);
    assert.deepEqual(files, allowed.find((listing) => isDeepStrictEqual(listing, files)) ?? allowed.at(-1));
    return files;
  }

  assertRepairable() {
    const { stage } = this.scenario;
    repair(stage);
    assert.deepEqual(filesOf(stage.paths), this.listings.at(-1));
    assertClean(stage.paths);
  }

  assertUndoable(machine) {
    const { stage, undoes, start } = this.scenario;
    const file = machine.disks.get(stage.undoFile);
    // Until its header is safe, nothing has been written to the images.
    if (file.size > 0 && file.bytes(0, 1)[0] !== 0) machine.run(() => undo(stage));
    assertSameImages(machine, undoes ? this.recording.after() : start, stage.paths);
  }
}

/** Says where an error came from. */
export function at(place, work) {
  try {
    return work();
  } catch (error) {
    throw new Error(`${place}: ${error.message}`, { cause: error });
  }
}
