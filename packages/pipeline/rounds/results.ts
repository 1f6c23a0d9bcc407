import { inOrder } from '../../archive/index.js';
import { isLaterSegment } from '../jobs/entries.js';
import { lineFromHeader, unreached } from '../jobs/lines.js';
import { readTaskList } from '../jobs/plan-files.js';
import type { PlannedJob } from '../jobs/record.js';
import {
  BATCH_ENTRIES,
  type Batches,
  type EntryResult,
  type Note,
  type Place,
  type Result,
  type ResultSource,
  readResults,
} from '../jobs/results.js';
import { type Scratch, scratchOf } from '../jobs/scratch.js';
import type { JobAtWork, Services } from '../jobs/services.js';
import { awaitedLater } from '../runtime/work-pool.js';

interface TaskResults {
  notes: Note[];
  entries: EntryResult[];
}

/** Up to this many result objects are fetched at once and kept, rather than streamed for each pass. */
const KEPT_CHUNKS = 16;

/** The results of a job's own tasks. The finisher may read them several times. */
export class JobResults implements ResultSource {
  private readonly kept: Promise<TaskResults>[] | undefined;
  private readonly scratch: Scratch;

  constructor(
    services: Services,
    private readonly job: PlannedJob,
  ) {
    this.scratch = scratchOf(services, job);
    if (job.tasks.reduce((sum, { chunks }) => sum + Math.max(1, chunks), 0) > KEPT_CHUNKS) return;
    this.kept = job.tasks.map((_, task) => awaitedLater(this.load(task)));
  }

  /** For a job with lists, every entry has a result, and each batch starts with all the notes of its task. */
  async *from(start: Place): Batches {
    for (let { task, batch } = start; task < this.job.tasks.length; task++, batch = 0) {
      for await (const results of await this.batchesOf(task, batch)) yield { results, next: { task, batch: ++batch } };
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
        const entry = lineFromHeader(info, job);
        entries.push({ index: info.index, entry: entry ?? unreached(info, error ?? job.stop?.error ?? null) });
      }
    }
    return { notes, entries: entries.sort((a, b) => a.index - b.index) };
  }
}

/** Empties `entries` as it goes, so that a task's results leave memory before the next task's are read. */
function* inBatches({ notes, entries }: TaskResults, first: number): Generator<Result[]> {
  entries.splice(0, first * BATCH_ENTRIES);
  if (first === 0) yield [...notes, ...entries.splice(0, BATCH_ENTRIES)];
  while (entries.length > 0) yield [...notes, ...entries.splice(0, BATCH_ENTRIES)];
}

type Visit = (result: Result, task: number) => void;

/** Calls `visit` with each result of the job's tasks. It reads several tasks' results at a time. */
export async function visitResults({ services, job }: JobAtWork, visit: Visit): Promise<void> {
  const { tasks } = job;
  const scratch = scratchOf(services, job);
  const read = async (task: number): Promise<void> => {
    for await (const results of readResults(scratch, task, tasks[task]?.chunks ?? 0)) {
      for (const result of results) visit(result, task);
    }
  };
  for await (const _ of inOrder([...tasks.keys()], read));
}
