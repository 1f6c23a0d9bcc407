import { checkExpansion, type Directory } from '../../../archive/index.js';
import type { Settings } from '../../../contract/index.js';
import { IndexSet } from '../../jobs/index-set.js';
import { PathIndex } from '../../jobs/path-index.js';
import { ownNameOf } from '../../jobs/placed-entry.js';
import { type PlannedEntry, writeTaskList } from '../../jobs/plan-files.js';
import type { Nesting, SavedLandings } from '../../jobs/record.js';
import type { Scratch } from '../../jobs/scratch.js';
import { LandingFinder } from '../../nested/collisions.js';
import { isContainer } from '../../nested/rules.js';
import { claimsPath } from '../../output/latest-by-path.js';
import { WorkPool } from '../../runtime/work-pool.js';
import { placing } from '../reading/placing.js';
import { TaskCutter } from './cutter.js';
import type { LinkTargets } from './links.js';
import type { Sizes } from './sizes.js';

export interface Listing {
  taskCount: number;
  entriesTotal: number | null;
  bytesTotal: number | null;
  duplicates: Uint8Array;
  taskStarts?: number[] | undefined;
  landings?: SavedLandings | undefined;
  /** The size of the inner archives that will get jobs of their own. */
  deferredBytes?: number;
  /** Resolves when the tasks' lists are stored. */
  stored: Promise<void>;
}

export interface ListingOptions {
  settings: Settings;
  stripComponents: number | undefined;
  sizes: Sizes;
  scratch: Scratch;
  sourceBytes: number;
  /** Whether one task writes all entries in order. Later duplicates then simply overwrite earlier ones. */
  ordered: boolean;
  signal: AbortSignal;
  splitting?: Splitting | undefined;
  nesting: Nesting | undefined;
}

/** How the entries of split streams are cut. */
export interface Splitting {
  /** The bytes that those streams hold. */
  contentBytes: number;
  /** The segments of an entry that is to be written, if it has any. It gives a promise only for a large entry. */
  segmentsOf(entry: PlannedEntry): Promise<PlannedEntry[] | undefined> | undefined;
  /** Whether the entry's bytes lie in the source as they are. */
  isInPlace(entry: PlannedEntry): Promise<boolean>;
  /** In which piece of a compressed stream a row starts. */
  pieceOf?(row: PlannedEntry): number | undefined;
  /** Present if tasks copy hard links after all files have been written. */
  links?: LinkTargets;
}

/** The SDK copies each list that it sends, so a list takes about this many times its size in memory. */
const LIST_COST = 4;

/**
 * Reads a directory once, checks the limits, and writes the tasks' lists. Gives undefined at a hard link, unless the
 * plan is ordered or finds the links' targets: a link can only be copied after its target.
 */
export async function cutDirectory(directory: Directory, options: ListingOptions): Promise<Listing | undefined> {
  const { settings, scratch, ordered, sizes, splitting, nesting } = options;
  const links = splitting?.links;
  const pool = new WorkPool();
  const cutter = new TaskCutter({
    sizes,
    leastBytes: splitting?.contentBytes ?? 0,
    countHint: Math.min(directory.countHint, settings.limits.maxEntries),
    single: ordered,
    write: (task, list) => pool.start(list.characters * LIST_COST, () => writeTaskList(scratch, task, list)),
  });
  const place = placing(settings, nesting, options.stripComponents);
  const paths = new PathIndex();
  const duplicates = new IndexSet();
  const landings = nesting && new LandingFinder(nesting, paths);
  let deferredBytes = 0;
  let entriesTotal = 0;
  let bytesTotal = 0;
  let sizesKnown = true;
  try {
    for await (const { comment: _, ...listed } of directory.entries) {
      options.signal.throwIfAborted();
      const entry = place(listed);
      const needsOrder = entry.type === 'hardlink' && !entry.excluded && !links;
      if (needsOrder && !ordered) return await pool.drain().then(() => undefined);
      links?.note(entry, paths);
      if (!entry.excluded && (entry.type === 'file' || entry.target !== undefined)) {
        const size = entry.size ?? entry.extent?.length;
        bytesTotal += size ?? 0;
        sizesKnown &&= size !== undefined;
      }
      checkExpansion(settings.limits, ++entriesTotal, bytesTotal, options.sourceBytes);
      const claims = (!ordered || landings) && claimsPath(entry.type, entry.problem?.code);
      const earlier = claims ? paths.set(ownNameOf(entry), entry.index) : undefined;
      if (earlier !== undefined && !ordered) {
        duplicates.add(earlier);
        links?.noteDuplicate(earlier, entry);
      }
      const opens = !entry.excluded && isContainer(entry, nesting);
      if (claims) landings?.note(entry, earlier);
      const { size = 0 } = entry;
      if (opens && size > sizes.smallArchive) {
        deferredBytes += size;
        if (await splitting?.isInPlace(entry)) entry.inPlace = true;
      }
      const isWritten = entry.type === 'file' && !entry.excluded && !entry.problem && !entry.inPlace;
      const dividing = isWritten && splitting?.segmentsOf(entry);
      for (const row of (dividing && (await dividing)) || [entry]) {
        const writing = cutter.add(row, splitting?.pieceOf?.(row));
        if (writing) await writing;
      }
    }
    return {
      taskCount: await cutter.end(),
      entriesTotal,
      bytesTotal: sizesKnown && !ordered ? bytesTotal : null,
      duplicates: duplicates.bytes,
      taskStarts: links?.hasLinks ? cutter.taskStarts : undefined,
      landings: landings?.end(),
      deferredBytes,
      stored: pool.drain(),
    };
  } catch (error) {
    await pool.settle();
    throw error;
  }
}
