// Gives an entry its path in the output, and says whether the settings leave it out.
import { globTest, type Settings } from '../../../contract/index.js';
import { isStrippedAway, type PlannedEntry } from '../../jobs/entries.js';
import { NO_LINK_TARGET } from '../../jobs/lines.js';
import type { JobAtWork } from '../../jobs/services.js';
import type { InnerArchives, PathTest } from './reading.js';

/** Changes the entry, and may be called for it again. */
export type Placing = (entry: PlannedEntry) => PlannedEntry;

export function placing({ services, job }: JobAtWork, inner?: InnerArchives): Placing {
  const isExcluded = exclusionTest(services.config.settings, inner?.opens);
  return (entry) => {
    stripPath(entry, job.workflow?.stripComponents);
    if (isExcluded(entry)) entry.excluded = true;
    return entry;
  };
}

/** An entry that the job `opens` need not match `include` or have a path left, since the files in it may. */
export function exclusionTest({ include, exclude }: Settings, opens: PathTest = () => false): PathTest {
  const included = include.length > 0 ? globTest(include) : undefined;
  const excluded = exclude.length > 0 ? globTest(exclude) : undefined;
  return (entry) => {
    if (isStrippedAway(entry)) return !opens(entry);
    return (included?.(entry.path) === false && !opens(entry)) || excluded?.(entry.path) === true;
  };
}

/**
 * Takes leading components off the entry's path, and off a hard link's target, as GNU tar's `--strip-components` does.
 * It changes the entry only once, because a reader's checkpoint may hold the entry. `folders` is the number of
 * components that were put in front of the archive's own paths, which go too.
 */
export function stripPath(entry: PlannedEntry, count = 0, folders = 0): void {
  // An unsafe path fails as it stands, even if its ".." would be stripped.
  if (count + folders === 0 || entry.originalPath !== undefined || entry.problem?.code === 'unsafe_path') return;
  // The path is normalised, so the `.` components among the first `count` are gone already.
  const toTake = (dots: number[] = []): number => folders + count - dots.filter((place) => place < count).length;
  const components = entry.path.split('/');
  entry.originalPath = entry.path;
  entry.path = components.slice(toTake(entry.dots)).join('/');
  if (entry.path === '') entry.stripInside = toTake(entry.dots) - components.length;
  if (entry.type !== 'hardlink') return;
  entry.originalTarget = entry.linkTarget ?? '';
  entry.linkTarget = entry.originalTarget.split('/').slice(toTake(entry.linkDots)).join('/');
  if (entry.linkTarget === '') entry.problem ??= NO_LINK_TARGET;
}
