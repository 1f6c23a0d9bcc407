import { indexAt } from '../../archive/index.js';
import type { PlannedEntry } from '../jobs/plan-files.js';
import { readResults } from '../jobs/results.js';
import type { Hop } from '../tasks/hop.js';
import { hashOf } from './latest-by-path.js';
import type { LinkTarget } from './writer.js';

/** The files that these hard links repeat, by index, from the results of the tasks that wrote them. */
export async function findLinkTargets(
  { scratch, job }: Hop,
  links: readonly PlannedEntry[],
  taskStarts: readonly number[],
): Promise<Map<number | undefined, LinkTarget>> {
  const starts = taskStarts.map((offset) => ({ offset }));
  const wanted = new Set(links.map(({ target }) => target ?? 0));
  const targets = new Map<number | undefined, LinkTarget>();
  for (const task of new Set([...wanted].map((index) => indexAt(starts, index)))) {
    for await (const results of readResults(scratch, task, job.tasks[task]?.chunks ?? 0)) {
      for (const result of results) {
        if (!('entry' in result) || !wanted.has(result.index) || result.entry.status !== 'extracted') continue;
        const { path, size = 0, crc32 = '0' } = result.entry;
        targets.set(result.index, {
          index: result.index,
          path,
          size,
          crc: Number.parseInt(crc32, 16),
          etagHash: hashOf(result.etag ?? ''),
        });
      }
    }
  }
  return targets;
}
