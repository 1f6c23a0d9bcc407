import { checkExpansion, type Directory } from '../../../archive/index.js';
import { IndexSet, PathIndex } from '../../jobs/compact.js';
import { occupiesPath, ownNameOf, type PlannedEntry } from '../../jobs/entries.js';
import { writeTaskList } from '../../jobs/plan-files.js';
import { uploadBytesOf } from '../../jobs/record.js';
import { WorkPool } from '../../runtime/work-pool.js';
import { placing } from '../reading/placing.js';
import { TaskCutter } from './cutter.js';
import type { LinkTargets } from './links.js';
import type { Planning, Tasks } from './new-round.js';
import { sizesOf } from './sizes.js';

interface Listing extends Directory {
  /** Whether one task writes all entries in order. Later duplicates then simply overwrite earlier ones. */
  ordered: boolean;
  splitting?: Splitting | undefined;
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
const LIST_COPIES = 4;

/**
 * Reads a directory once, checks the limits, and writes the tasks' lists. A hard link can be copied only after its
 * target. So this gives up at a link, and gives undefined, unless the plan is ordered or finds the links' targets.
 */
export async function cutDirectory(planning: Planning, directory: Listing): Promise<Tasks | undefined> {
  const { ordered, splitting } = directory;
  const { services, job, scratch, signal } = planning;
  const { inner } = planning.reading;
  const { limits } = services.config.settings;
  const uploadBytes = uploadBytesOf(job, planning.source.size());
  const links = splitting?.links;
  const pool = new WorkPool();
  const cutter = new TaskCutter({
    sizes: sizesOf(services.config),
    leastBytes: splitting?.contentBytes ?? 0,
    countHint: Math.min(directory.countHint, limits.maxEntries),
    single: ordered,
    write: (task, list) => pool.start(list.characters * LIST_COPIES, () => writeTaskList(scratch, task, list)),
  });
  const place = placing(planning, inner);
  const paths = new PathIndex();
  const duplicates = new IndexSet();
  const collisions = inner?.findCollisions(paths);
  let deferredBytes = 0;
  let entriesTotal = 0;
  let bytesTotal = 0;
  let sizesKnown = true;
  try {
    for await (const { comment: _, ...listed } of directory.entries) {
      signal.throwIfAborted();
      const entry = place(listed);
      const needsOrder = entry.type === 'hardlink' && !entry.excluded && !links;
      if (needsOrder && !ordered) return await pool.drain().then(() => undefined);
      links?.note(entry, paths);
      if (!entry.excluded && (entry.type === 'file' || entry.target !== undefined)) {
        const size = entry.size ?? entry.extent?.length;
        bytesTotal += size ?? 0;
        sizesKnown &&= size !== undefined;
      }
      checkExpansion(limits, ++entriesTotal, bytesTotal, uploadBytes);
      const isIndexed = (!ordered || collisions) && occupiesPath(entry.type, entry.problem?.code);
      const earlier = isIndexed ? paths.set(ownNameOf(entry), entry.index) : undefined;
      if (earlier !== undefined && !ordered) {
        duplicates.add(earlier);
        links?.noteDuplicate(earlier, entry);
      }
      if (isIndexed) collisions?.note(entry, earlier);
      if (!entry.excluded && inner?.opens(entry) && inner.isLarge(entry.size)) {
        deferredBytes += entry.size ?? 0;
        if (await splitting?.isInPlace(entry)) entry.inPlace = true;
      }
      const isWritten = entry.type === 'file' && !entry.excluded && !entry.problem && !entry.inPlace;
      const dividing = isWritten && splitting?.segmentsOf(entry);
      for (const row of (dividing && (await dividing)) || [entry]) {
        const writing = cutter.add(row, splitting?.pieceOf?.(row));
        if (writing) await writing;
      }
    }
    const count = await cutter.end();
    const plan = { listed: true, ordered, entriesTotal, bytesTotal: sizesKnown && !ordered ? bytesTotal : null };
    const taskStarts = links?.hasLinks ? cutter.taskStarts : undefined;
    const file = { duplicates: duplicates.bytes, taskStarts, landings: collisions?.end() };
    return { count, plan, file, deferredBytes, stored: pool.drain() };
  } catch (error) {
    await pool.settle();
    throw error;
  }
}
