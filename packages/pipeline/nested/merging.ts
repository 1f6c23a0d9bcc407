// With `stripComponents`, an inner archive whose name is stripped unpacks at the top of the output, among the files of
// the archives around it. It has no folder to itself there, so its paths are compared with theirs.
import { archiveFoldersOf, nameOfContent } from '../../archive/index.js';
import { PathIndex } from '../jobs/compact.js';
import { isLeftOut } from '../jobs/lines.js';
import { readTaskList } from '../jobs/plan-files.js';
import { isPlanned, type JobRecord } from '../jobs/record.js';
import { FIRST_PLACE } from '../jobs/results.js';
import { scratchOf } from '../jobs/scratch.js';
import type { JobAtWork, Services } from '../jobs/services.js';
import { visitResults } from '../rounds/results.js';
import { MAX_KEY_BYTES } from '../s3/address.js';
import type { NamedEntry } from './collisions.js';
import { TreeResults } from './results.js';

type Line = Pick<NamedEntry, 'path' | 'type'>;

const makesObject = ({ path, type }: Line): boolean => path !== '' && (type === 'file' || type === 'hardlink');

/** For an inner job whose check is done: whether an entry of the archives around it collides with one of its own. */
export async function meetsOtherEntries(services: Services, job: JobRecord, signal: AbortSignal): Promise<boolean> {
  const own = await stemsOf({ services, job });
  for (let { parent } = job; parent; ) {
    const outer = await services.jobs.get(parent.job);
    if (!outer || !isPlanned(outer)) break;
    // Archives merge one at a time, in order, so these results hold all that came out of the earlier ones.
    for await (const { results } of new TreeResults(services, outer).from(FIRST_PLACE)) {
      signal.throwIfAborted();
      const lines = results.flatMap((result) => ('entry' in result && !isLeftOut(result.entry) ? [result.entry] : []));
      if (lines.some((line) => makesObject(line) && own.get(stemOf(line.path)) !== undefined)) return true;
    }
    parent = outer.parent;
  }
  return false;
}

async function stemsOf(inner: JobAtWork): Promise<PathIndex> {
  const { services, job } = inner;
  const stems = new PathIndex();
  const note = (line: Line): void => void (makesObject(line) && stems.set(stemOf(line.path), 0));
  if (!job.plan?.listed) {
    await visitResults(inner, (result) => 'entry' in result && !isLeftOut(result.entry) && note(result.entry));
    return stems;
  }
  const scratch = scratchOf(services, job);
  for (const task of job.tasks.keys()) {
    for (const entry of await readTaskList(scratch, task)) if (!entry.excluded) note(entry);
  }
  return stems;
}

/**
 * The part of a path that stays the same however far its entry is unpacked: `x/a.tar` for `x/a.tgz` and for
 * `x/a.tar.gz/b.txt`. Entries with different stems can never come to one path.
 */
function stemOf(path: string): string {
  const start = path.slice(0, MAX_KEY_BYTES + 1);
  let stem = archiveFoldersOf(start)[0] ?? start;
  for (let shorter = nameOfContent(stem); shorter !== stem; shorter = nameOfContent(stem)) stem = shorter;
  return stem;
}
