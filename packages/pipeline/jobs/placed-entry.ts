import type { EntryInfo } from '../../archive/index.js';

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
