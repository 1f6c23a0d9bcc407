// Gives an entry its path in the output, and says whether the settings leave it out.
import type { Renaming } from '../../../archive/index.js';
import type { Settings } from '../../../contract/index.js';
import { exclusionTest, NO_LINK_TARGET } from '../../jobs/entries.js';
import type { PlannedEntry } from '../../jobs/plan-files.js';
import type { Nesting } from '../../jobs/record.js';

/** The function that it gives changes the entry, and may be called for it again. */
export function placing(
  settings: Settings,
  nesting: Nesting | undefined,
  stripComponents: number | undefined,
): (entry: PlannedEntry) => PlannedEntry {
  const isExcluded = exclusionTest(settings, nesting);
  return (entry) => {
    stripPath(entry, stripComponents);
    if (isExcluded(entry)) entry.excluded = true;
    return entry;
  };
}

/**
 * Takes leading components off the entry's path, and off a hard link's target, as GNU tar's `--strip-components` does.
 * It changes the entry, and only once: a reader's checkpoint may hold it. In an inner archive, the archive's own path
 * goes first, and `folders` says how many components that has.
 */
function stripPath(entry: PlannedEntry, count = 0, folders = 0): void {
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

/** The name of an inner archive counts as a folder. If that has been stripped, this strips the entries in it. */
export function strippingInside({ originalPath = '', stripInside }: PlannedEntry): Renaming {
  const folders = originalPath.split('/').length;
  return {
    outward(info) {
      const entry = { ...info };
      stripPath(entry, stripInside, folders);
      return entry;
    },
    inward({ originalPath, originalTarget, ...entry }: PlannedEntry) {
      return { ...entry, path: originalPath ?? entry.path, ...(originalTarget && { linkTarget: originalTarget }) };
    },
  };
}
