// Runs a job for each large inner archive, once the outer archive has been read and verified. The finisher does not wait
// for them: it looks at them, saves this state, and comes back when one has ended or a few seconds have passed.
import type { Problem } from '../../contract/index.js';
import { queueJob } from '../jobs/messages.js';
import { readPlanFile, type UploadOptions } from '../jobs/plan-files.js';
import { addUsage, type Usage } from '../jobs/progress.js';
import {
  type InnerArchive,
  type JobRecord,
  lateWritesUntil,
  type PlannedJob,
  type SavedLandings,
  uploadJobOf,
} from '../jobs/record.js';
import { type EntryResult, earliestTaint, type Result, type Taint } from '../jobs/results.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { runningProgress } from '../jobs/view.js';
import { stopJob } from '../lifecycle/advance.js';
import { FIRST_PLACE, JobResults, type Place } from '../rounds/results.js';
import { JobError, problemOf } from '../runtime/errors.js';
import { headObject, pin } from '../s3/head.js';
import { requireWithinLimits, settledUsage, usageOf } from '../tasks/usage.js';
import { Landings } from './collisions.js';
import { innerJobId } from './results.js';
import { comesFromInner, uploadBytesOf } from './rules.js';
import { stopInnerJobs } from './tree.js';

export interface InnerJobsState {
  /** `scan` counts the archives, and learns which of them do not stand. `run` goes through the results again. */
  phase: 'scan' | 'run' | 'drain' | 'done';
  place: Place;
  total: number;
  taint?: Taint | undefined;
  landings?: SavedLandings | undefined;
  /** The archives that are next, of which the first few have jobs. */
  queue: { id: string; archive: InnerArchive; isQueued?: boolean }[];
  ended: Usage & { jobs: number };
  /** What those have used of the limits. An earlier release counted only `ended`. */
  used?: Usage;
  /** Whether the job was stopped before all of them had ended. */
  isCut?: boolean;
  /** When a delayed message will bring the finisher back. */
  lookAgainAt?: number;
}

export const newInnerJobs = (): InnerJobsState => ({
  phase: 'scan',
  place: FIRST_PLACE,
  total: 0,
  queue: [],
  ended: { jobs: 0, entries: 0, bytes: 0 },
});

/** Inner jobs share their outer job's window for jobs of their own, because each task reads the items of them all. */
const WINDOW = { least: 2, most: 64 };

export class InnerJobs {
  private readonly scratch: Scratch;
  private options: Promise<UploadOptions> | undefined;
  private running: Usage & { jobs: number } = { jobs: 0, entries: 0, bytes: 0 };
  /** The jobs that the last look found or started, and that have not ended. */
  private begun: InnerJobsState['queue'] = [];
  private readonly window: number;

  /** It sets the job's `stop` and `innerJobs` as it stores them. */
  constructor(
    private readonly services: Services,
    private readonly job: PlannedJob,
    readonly state: InnerJobsState,
  ) {
    this.scratch = new Scratch(services, job.id, job.plan.token);
    this.window = Math.min(services.config.settings.concurrency, job.parent?.window ?? WINDOW.most);
  }

  private get used(): Usage {
    return addUsage(this.state.used ?? this.state.ended);
  }

  /** Gives `waiting` if all that can be done now is to wait for jobs that run. */
  async carryOn(hasTime: () => boolean): Promise<'done' | 'waiting' | 'outOfTime'> {
    const { state, job } = this;
    if (state.phase === 'scan' && job.stop) Object.assign(state, { phase: 'drain', isCut: true });
    if (state.phase === 'scan' && !(await this.scan(hasTime))) return 'outOfTime';
    if (state.phase === 'done') return 'done';
    let batches: AsyncGenerator<{ results: Result[]; next: Place }> | undefined;
    for (let isLookDue = true; ; ) {
      if (isLookDue) await this.look();
      if (state.phase !== 'run' || state.queue.length >= this.window) break;
      const queued = state.queue.length;
      if (batches && !hasTime()) return this.reportAndQueue().then(() => 'outOfTime');
      batches ??= this.results().from(state.place);
      const { done, value } = await batches.next();
      if (done) state.phase = 'drain';
      else this.enqueue(value.results, value.next);
      isLookDue = state.queue.length > queued;
    }
    await this.reportAndQueue();
    if (state.queue.length > 0 || (await this.hasStragglers())) return 'waiting';
    state.phase = 'done';
    return 'done';
  }

  /** The queue lacks the jobs that a finisher started just before it died, and those below a job that reap has ended. */
  private async hasStragglers(): Promise<boolean> {
    const { services, job } = this;
    const current = job.stop && (await services.jobs.get(job.id));
    if (!current) return false;
    const { isRunning, quietAt } = await stopInnerJobs(services, current);
    return isRunning || quietAt > services.now();
  }

  private results(): JobResults {
    return new JobResults(this.services, this.job, { withInnerJobs: false });
  }

  private async scan(hasTime: () => boolean): Promise<boolean> {
    const { state, job } = this;
    for await (const { results, next } of this.results().from(state.place)) {
      if (job.plan.ordered) state.taint = earliestTaint(results, state.taint);
      for (const result of results) {
        if (!('entry' in result)) state.landings = result.landings ?? state.landings;
        else if (result.deferred) state.total++;
      }
      state.place = next;
      if (!hasTime()) return false;
    }
    // A write of a staged archive that lands late would change the ETag that its job is pinned to.
    await this.services.requests.pause(lateWritesUntil(job) - this.services.now());
    Object.assign(state, { phase: 'run', place: FIRST_PLACE });
    return true;
  }

  private enqueue(results: Result[], next: Place): void {
    const { state, job } = this;
    const landings = new Landings(state.landings);
    const taint = job.plan.ordered ? state.taint : earliestTaint(results);
    for (const result of results as EntryResult[]) {
      const { index, deferred } = result;
      if (!deferred) continue;
      if (landings.replaced.has(index) || index >= (taint?.from ?? Number.POSITIVE_INFINITY)) {
        state.ended.jobs++;
        continue;
      }
      // If an earlier release deferred the archive, a later entry may be where it or one inside it would unpack to.
      const { folder, name } = landings.takenFor(index);
      const isInside = comesFromInner(deferred.info, job);
      const taken = {
        ...deferred.taken,
        folder: deferred.taken.folder || folder || (isInside && name),
        name: deferred.taken.name || name || (isInside && folder),
      };
      state.queue.push({ id: innerJobId(job, result), archive: { ...deferred, taken } });
    }
    state.place = next;
  }

  /** Starts, stops or counts the first jobs of the queue. They start in order, so after one that has not, none has. */
  private async look(): Promise<void> {
    const { services, state, job, window } = this;
    const { queue, ended } = state;
    this.running = { jobs: 0, entries: 0, bytes: 0 };
    this.begun = [];
    const known = new Map(queue.slice(0, window).map(({ id }) => [id, services.jobs.get(id)]));
    await Promise.all(known.values());
    for (let at = 0, next = queue[0]; next && (at < window || job.stop); next = queue[at]) {
      // An archive that merges at the top must know the files of those that merged before it.
      const merges = ({ archive }: { archive: InnerArchive }): boolean => archive.taken.merges === true;
      if (merges(next) && !job.stop && queue.slice(0, at).some(merges)) break;
      const inner =
        (await (known.get(next.id) ?? services.jobs.get(next.id))) ?? (await this.start(next.id, next.archive));
      if (!inner) {
        state.isCut = true;
        queue.length = at;
      } else if (inner.outcome) {
        queue.splice(at, 1);
        state.used = addUsage(this.used, settledUsage(inner));
        count(ended, inner, 1);
        if (inner.state !== 'succeeded') state.isCut = true;
        if (inner.outcome.error) await this.stop(inner.outcome.error);
      } else {
        if (job.stop && !inner.stop) await stopJob(services, inner.id, job.stop.error);
        this.begun.push(next);
        count(this.running, inner, runningProgress(inner).percent / 100);
        at++;
      }
    }
    await this.orStop(async () => requireWithinLimits(services, job, usageOf(job, undefined, this.used)));
    if (job.stop && state.phase === 'run' && !state.isCut) state.isCut = ended.jobs + queue.length < state.total;
    if (job.stop) state.phase = 'drain';
  }

  private start(id: string, archive: InnerArchive): Promise<JobRecord | undefined> {
    const { services, job } = this;
    const { place, info } = archive;
    return this.orStop(async () => {
      this.options ??= readPlanFile(this.scratch).then(({ options }) => options);
      const source = 'staged' in place ? await this.pinStaged(place.staged) : job.source;
      const offset = 'offset' in place ? (job.parent?.range.offset ?? 0) + place.offset : 0;
      const parent = {
        job: job.id,
        root: uploadJobOf(job),
        archive,
        range: { offset, length: info.size ?? 0 },
        uploadBytes: uploadBytesOf(job),
        window: Math.max(WINDOW.least, Math.floor(this.window / this.state.total)),
      };
      const { output } = job;
      const { stripComponents: _, ...workflow } = job.workflow ?? {};
      return services.jobs.create({
        id,
        kind: 'extract',
        format: null,
        source,
        output,
        options: await this.options,
        workflow,
        parent,
      });
    });
  }

  private async pinStaged(key: string): Promise<JobRecord['source']> {
    const address = { bucket: this.services.config.stateBucket, key };
    const head = await headObject(this.services, address);
    if (!head)
      throw new JobError('internal', 'Something else deleted an inner archive from the state bucket. Retry the job.');
    return pin(address, head);
  }

  /** A job gets its first message only once the outer job's item names it, so that the limits never overlook it. */
  private async reportAndQueue(): Promise<void> {
    const { services, state, running, job, begun } = this;
    const { entries = 0, bytes = 0, share = 0 } = job.innerJobs ?? {};
    job.innerJobs = {
      entries: Math.max(entries, state.ended.entries + running.entries),
      bytes: Math.max(bytes, state.ended.bytes + running.bytes),
      share: Math.max(share, (state.ended.jobs + running.jobs) / Math.max(1, state.total)),
      used: this.used,
      running: begun.map(({ id }) => id),
    };
    await services.jobs.noteInnerJobs(job.id, job.innerJobs);
    for (const next of begun) {
      if (!next.isQueued && !job.stop) await queueJob(services, 'intake', next.id);
      next.isQueued = true;
    }
  }

  /** Does nothing in a job that has been stopped, and stops the job if the work meets a problem. */
  private async orStop<Answer>(work: () => Promise<Answer>): Promise<Answer | undefined> {
    try {
      return this.job.stop ? undefined : await work();
    } catch (error) {
      const problem = problemOf(error);
      if (!problem) throw error;
      await this.stop(problem);
      return undefined;
    }
  }

  private async stop(problem: Problem): Promise<void> {
    const { services, job, state } = this;
    state.isCut = true;
    job.stop ??= (await services.jobs.stop(job.id, problem))?.stop ?? { error: problem };
  }
}

function count(sum: Usage & { jobs: number }, job: JobRecord, share: number): void {
  sum.jobs += share;
  // An archive that is kept whole has been counted as an entry of the outer one.
  if (job.plan?.keepsWhole) return;
  const { entriesDone, bytesDone } = job.outcome?.progress ?? runningProgress(job);
  sum.entries += entriesDone;
  sum.bytes += bytesDone;
}
