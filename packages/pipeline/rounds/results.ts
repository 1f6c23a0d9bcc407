import { settledByHeader, unreached } from '../jobs/entries.js';
import { isLaterSegment, readTaskList } from '../jobs/plan-files.js';
import type { PlannedJob } from '../jobs/record.js';
import { type EntryResult, type Note, type Result, readResults } from '../jobs/results.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { hasInner, InnerResults } from '../nested/results.js';

/** A batch of a job's results. */
export interface Place {
  task: number;
  batch: number;
  /** How many parts of it have been given, if it holds inner archives. */
  part?: number;
}

interface TaskResults {
  notes: Note[];
  entries: EntryResult[];
}

export const FIRST_PLACE: Place = { task: 0, batch: 0 };

/** Up to this many result objects are fetched at once and kept, rather than streamed for each pass. */
const KEPT_CHUNKS = 16;
const BATCH_ENTRIES = 2000;

/** Reads all results of a job, in archive order, as often as the finisher needs. */
export class JobResults {
  private readonly kept: Promise<TaskResults>[] | undefined;
  private readonly scratch: Scratch;
  private readonly inner: InnerResults;

  constructor(
    services: Services,
    private readonly job: PlannedJob,
    { withInnerJobs = true } = {},
  ) {
    this.scratch = new Scratch(services, job.id, job.plan.token);
    this.inner = new InnerResults(services, job, this.scratch, withInnerJobs);
    if (job.tasks.reduce((sum, { chunks }) => sum + Math.max(1, chunks), 0) > KEPT_CHUNKS) return;
    this.kept = job.tasks.map((_, task) => this.load(task));
    for (const loading of this.kept) loading.catch(() => undefined);
  }

  /** For a job with lists, every entry has a result, and each batch starts with all the notes of its task. */
  async *from(start: Place): AsyncGenerator<{ results: Result[]; next: Place }> {
    for (let { task, batch, part: given = 0 } = start; task < this.job.tasks.length; task++, batch = 0) {
      for await (const results of await this.batchesOf(task, batch)) {
        const isPlain = !results.some(hasInner);
        let part = 0;
        for await (const fetch of isPlain ? [] : this.inner.batchesOf(results)) {
          if (++part > given) yield { results: await fetch(), next: { task, batch, part } };
        }
        given = 0;
        yield { results: isPlain ? results : [], next: { task, batch: ++batch } };
      }
    }
  }

  private async batchesOf(task: number, first: number): Promise<Iterable<Result[]> | AsyncIterable<Result[]>> {
    const { scratch, job } = this;
    const kept = await this.kept?.[task];
    if (kept) return inBatches({ ...kept, entries: [...kept.entries] }, first);
    if (job.plan.listed) return inBatches(await this.load(task), first);
    return readResults(scratch, task, job.tasks[task]?.chunks ?? 0, first);
  }

  private async load(task: number): Promise<TaskResults> {
    const { scratch, job } = this;
    const { chunks = 0, done } = job.tasks[task] ?? {};
    const notes: Note[] = [];
    const entries: EntryResult[] = [];
    for await (const results of readResults(scratch, task, chunks)) {
      for (const result of results) {
        if ('entry' in result) entries.push(result);
        else notes.push(result);
      }
    }
    if (!job.plan.listed) return { notes, entries };

    const error = notes.find((note) => note.error)?.error;
    if (!done || error) {
      const reached = new Set(entries.map(({ index }) => index));
      for (const info of await readTaskList(scratch, task)) {
        if (reached.has(info.index) || isLaterSegment(info)) continue;
        const entry = settledByHeader(info, job);
        entries.push({ index: info.index, entry: entry ?? unreached(info, error ?? job.stop?.error ?? null) });
      }
    }
    return { notes, entries: entries.sort((a, b) => a.index - b.index) };
  }
}

/** Empties `entries`, so that one task's are free before the next task's are read. */
function* inBatches({ notes, entries }: TaskResults, first: number): Generator<Result[]> {
  entries.splice(0, first * BATCH_ENTRIES);
  if (first === 0) yield [...notes, ...entries.splice(0, BATCH_ENTRIES)];
  while (entries.length > 0) yield [...notes, ...entries.splice(0, BATCH_ENTRIES)];
}
