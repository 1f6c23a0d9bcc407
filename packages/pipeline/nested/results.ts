// Puts the entries of inner archives among a job's results, each archive's after its own line.
import { ownNameOf } from '../jobs/entries.js';
import { unreached } from '../jobs/lines.js';
import { deriveId, type JobRecord, type PlannedJob } from '../jobs/record.js';
import {
  BATCH_ENTRIES,
  type Batches,
  type EntryResult,
  type Note,
  type Place,
  type Result,
  ResultLog,
  type ResultSource,
  readChunk,
} from '../jobs/results.js';
import { Scratch, scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { JobResults } from '../rounds/results.js';

/** Fetches a batch only if it is wanted, so that a finisher that carries on can pass over many. */
type LazyBatch = () => Result[] | Promise<Result[]>;

/** The name of the folder, and of the log in it, that holds the final results of an inner archive's job. */
const FINAL = 'final';

export const innerJobId = (job: JobRecord, { index, entry }: EntryResult): string =>
  deriveId('inner', job.id, String(index), ownNameOf(entry));

export const finalLog = (services: Services, job: string, chunks: number): ResultLog =>
  new ResultLog(new Scratch(services, job, FINAL), FINAL, chunks);

export class TreeResults implements ResultSource {
  private readonly scratch: Scratch;
  private readonly own: JobResults;
  private log: { name: string; ends: number[] } | undefined;
  private chunk: { name: string; byIndex: Map<number, EntryResult[]> } | undefined;

  /** Without `withJobs`, an archive that was left to an inner job keeps the result that says so. */
  constructor(
    private readonly services: Services,
    private readonly job: PlannedJob,
    private readonly withJobs = true,
  ) {
    this.scratch = scratchOf(services, job);
    this.own = new JobResults(services, job);
  }

  async *from(start: Place): Batches {
    let { part: given = 0 } = start;
    for await (const { results, next } of this.own.from(start)) {
      const hasInner = results.some((result) => 'entry' in result && (result.inner ?? result.deferred));
      let part = 0;
      for await (const fetch of hasInner ? this.partsOf(results) : []) {
        if (++part > given) yield { results: await fetch(), next: { task: next.task, batch: next.batch - 1, part } };
      }
      given = 0;
      yield { results: hasInner ? [] : results, next };
    }
  }

  /** Gives the same parts each time. Each starts with all the notes of `results`. */
  private async *partsOf(results: Result[]): AsyncGenerator<LazyBatch> {
    const notes = results.filter((result): result is Note => !('entry' in result));
    let batch: Result[] = [];
    const take = (): LazyBatch => {
      const taken = [...notes, ...batch];
      batch = [];
      return () => taken;
    };
    for await (const run of this.withSmallArchives(results)) {
      for (const result of run) {
        const inner = result.deferred && this.withJobs ? await this.ofJob(result) : undefined;
        batch.push(...(inner?.first ?? [result]));
        if (inner || batch.length >= BATCH_ENTRIES) yield take();
        for (const rest of inner?.rest ?? []) yield async () => [...notes, ...(await rest())];
      }
    }
    yield take();
  }

  private async *withSmallArchives(results: Result[]): AsyncGenerator<EntryResult[]> {
    for (const result of results) {
      if (!('entry' in result)) continue;
      yield [result];
      if (!result.inner) continue;
      const { log, from, to } = result.inner;
      if (this.log?.name !== log) this.log = { name: log, ends: await this.scratch.getValue(log) };
      const { ends } = this.log;
      for (let chunk = ends.findIndex((end) => end > from); chunk >= 0 && chunk < ends.length; chunk++) {
        yield (await this.chunkOf(log, chunk)).get(result.index) ?? [];
        if ((ends[chunk] as number) >= to) break;
      }
    }
  }

  private async chunkOf(log: string, chunk: number): Promise<Map<number, EntryResult[]>> {
    const name = `${log} ${chunk}`;
    if (this.chunk?.name === name) return this.chunk.byIndex;
    const byIndex = new Map<number, EntryResult[]>();
    for (const result of await readChunk(this.scratch, log, chunk)) {
      if ('entry' in result && !byIndex.get(result.index)?.push(result)) byIndex.set(result.index, [result]);
    }
    this.chunk = { name, byIndex };
    return byIndex;
  }

  /** An inner job's results. The archive's own line comes first, unless the inner job kept the archive whole. */
  private async ofJob(result: EntryResult): Promise<{ first: Result[]; rest: LazyBatch[] }> {
    const { services, job } = this;
    const { index, entry, deferred } = result;
    const id = innerJobId(job, result);
    const { state, outcome, plan, warnings = [] } = (await services.jobs.get(id)) ?? {};
    const chunks = outcome?.resultChunks ?? 0;
    const rest = Array.from({ length: chunks }, (_, chunk) => async (): Promise<Result[]> => {
      const found = await readChunk(new Scratch(services, id, FINAL), FINAL, chunk);
      return found.map((inner) => ('entry' in inner ? { ...inner, index } : inner));
    });
    const first: Result[] = warnings.map((warning) => ({ warning }));
    const { extracted = 0, skipped = 0, failed = 0 } = outcome?.totals ?? {};
    const hasLines = extracted + skipped + failed > 0;
    if (plan?.keepsWhole && hasLines) return { first, rest };
    // If the outer job was not stopped, a missing inner job means that the review will find its archive replaced or tainted.
    const wasCut = deferred && job.stop && state !== 'succeeded' && !hasLines;
    const line = wasCut ? unreached(deferred.info, job.stop?.error ?? null) : entry;
    return { first: [...first, { index, entry: line, reachedEnd: outcome?.reachedEnd }], rest };
  }
}
