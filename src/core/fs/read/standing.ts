// How far a file can be trusted.
import { type Note, notesOf } from '../../recovery/notes.js';
import type { FileNode } from './file-system.js';
import { TOP_FOLDER } from './subvolume.js';

/** Each is worse than the one before. */
export const STANDINGS = ['verified', 'older', 'unverified', 'partial', 'lost'] as const;
export type Standing = (typeof STANDINGS)[number];

function standingBy({ kind, effect }: Note): Standing {
  if (effect === 'nothing-left') return 'lost';
  if (kind === 'loss' || effect === 'gap') return 'partial';
  if (effect === 'older' || effect === 'deleted') return 'older';
  return kind === 'fix' || effect === 'old-name' ? 'verified' : 'unverified';
}

export function worstOf(standings: readonly Standing[]): Standing {
  return STANDINGS.findLast((standing) => standings.includes(standing)) ?? 'verified';
}

/** As far as a recovery knows, before any data is read. */
export function standingByNotes(notes: readonly Note[]): Standing {
  return notes.length === 0 ? 'verified' : worstOf(notes.map(standingBy));
}

/** What a user must be told by name. The ranges of gaps are not among them: reading meets those as faults. */
export function warningsIn(notes: readonly Note[]): Note[] {
  return notes.filter((note) => note.effect !== 'gap' && !['verified', 'older'].includes(standingBy(note)));
}

/** By itself, or with its subvolume. */
export function isDeleted({ subvolume, inode }: Pick<FileNode, 'subvolume' | 'inode'>): boolean {
  const notes = notesOf(subvolume.forest);
  return [inode, TOP_FOLDER].some((each) => notes?.on(subvolume.id, each).some(({ effect }) => effect === 'deleted'));
}

export function countsOfStandings(): Record<Standing, number> {
  return { verified: 0, unverified: 0, older: 0, partial: 0, lost: 0 };
}
