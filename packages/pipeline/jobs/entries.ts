// An entry of an archive as plans and checkpoints store it.
import type { EntryInfo, ListedEntry } from '../../archive/index.js';
import type { Entry, Problem } from '../../contract/index.js';

/** An entry with the path that it gets in the output. */
export interface PlacedEntry extends EntryInfo {
  /** Whether the filters leave it out, or `stripComponents` leaves nothing of its path. */
  excluded?: boolean;
  /** With `stripComponents`: what `path` was before, and a hard link's `linkTarget`. */
  originalPath?: string;
  originalTarget?: string;
  /** If nothing is left of the path: how many more components to take off, should this be an inner archive. */
  stripInside?: number;
}

export interface PlannedEntry extends ListedEntry, PlacedEntry {
  /** Present if several tasks may share the entry. The `extent` is then only this segment's. */
  segment?: Segment;
  /** For a hard link in a split stream: the index of the file that it repeats. */
  target?: number;
  /** For an inner archive: it is large and stored, so its job reads it where it lies. */
  inPlace?: boolean;
  /** For an inner archive that is written as an ordinary file: what is wrong with it. */
  keptBecause?: Problem | undefined;
}

/** A stretch of a large entry, which one task writes as some of the parts of the entry's multipart upload. */
export interface Segment {
  /** From 0. The task that has the first segment completes the upload, and logs the entry. */
  number: number;
  count: number;
  firstPart: number;
  parts: number;
}

export const isLaterSegment = ({ segment }: PlannedEntry): boolean => (segment?.number ?? 0) > 0;

/** An entry, or its line in the manifest. */
export interface Named {
  path: string;
  originalPath?: string | undefined;
}

/** Whether `stripComponents` has left nothing of the entry's path. */
export const isStrippedAway = ({ path, originalPath }: Named): boolean => path === '' && originalPath !== undefined;

/** The path by which an inner archive is known. One that is stripped away keeps the path that it had before. */
export const archivePathOf = ({ path, originalPath = '' }: Named): string => path || originalPath;

/** Tells an entry from all others but its duplicates. No path starts with a slash. */
export const ownNameOf = (entry: Named): string => (isStrippedAway(entry) ? `/${entry.originalPath}` : entry.path);

/** Whether an entry takes the place of an earlier one with its path. A folder takes nothing's place. */
export function occupiesPath(type: Entry['type'], errorCode: string | undefined): boolean {
  return type !== 'directory' && errorCode !== 'unsafe_path';
}
