// Runs a job for each large inner archive, once the outer archive has been read and verified. The finisher does not wait
// for them: it looks at them, saves this state, and comes back when one has ended or a few seconds have passed.
import type { Problem } from '../../contract/index.js';
import { offsetInObject } from '../intake/source.js';
import { queueJob } from '../jobs/messages.js';
import { readPlanFile, type UploadOptions } from '../jobs/plan-files.js';
import { addUsage, NO_USAGE, sumProgress, type Usage } from '../jobs/progress.js';
import {
  hasLostWork,
  type InnerArchive,
  type JobRecord,
  lateWritesUntil,
  type PlannedJob,
  type SavedCollisions,
  uploadBytesOf,
  uploadJobOf,
} from '../jobs/record.js';
import {
  type Batches,
  type EntryResult,
  earliestTaint,
  FIRST_PLACE,
  type Place,
  type Result,
  type ResultSource,
  type Taint,
} from '../jobs/results.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { runningProgress } from '../jobs/view.js';
import { stopJob } from '../lifecycle/advance.js';
import { hasInnerJobs, isWorkDone } from '../lifecycle/next.js';
import { requireProblem } from '../runtime/errors.js';
import { limitPassed } from '../tasks/limits.js';
import type { Step } from '../tasks/steps.js';
import { Collisions } from './collisions.js';
import { innerJobId, TreeResults } from './results.js';
import { comesFromInner, stagingOf } from './rules.js';
import { pinStaged } from './stager.js';
import { stopInnerJobs } from './tree.js';
import { finalUsage, usageOf } from './usage.js';

type QueuedArchive = { id: string; archive: InnerArchive; isQueued?: boolean };

export interface InnerJobsState {
  /** `scan` counts the archives, `run` reads the results again and starts jobs, and `drain` waits for the last of them. */
  phase: 'scan' | 'run' | 'drain' | 'done';
  place: Place;
  total: number;
  taint?: Taint | undefined;
  landings?: SavedCollisions | undefined;
  /** The archives whose turn is next. The first few have jobs. */
  queue: QueuedArchive[];
  ended: Usage & { jobs: number };
  /** What the ended jobs have used of the limits. */
  used?: Usage;
  /** Whether the outer job was stopped before all inner jobs had succeeded. */
  isCut?: boolean;
  /** When a delayed message will bring the finisher back. */
  lookAgainAt?: number;
}

/** How often the finisher looks at the inner jobs, for their progress and for the limits. */
const LOOK_AGAIN_MS = 3000;
/** How many inner jobs one job runs at once. They share that number for their own, because each task reads all their items. */
const WINDOW = { least: 2, most: 64 };

/** Runs the job's inner jobs to their end, and deletes its copies of inner archives. Does nothing for most jobs. */
export async function* finishInnerArchives(
  services: Services,
  job: PlannedJob,
  saved: { innerJobs?: InnerJobsState | undefined; review?: unknown },
): Step<{ isCut: boolean; isOverLimit: boolean }> {
  // The tasks may have passed a limit together, each by too little to have told the others.
  const excess = job.plan.nesting && limitPassed(services, job, finalUsage(job));
  if (excess) await stopAndNote(services, job, excess);
  if (hasInnerJobs(job)) {
    saved.innerJobs ??= { phase: 'scan', place: FIRST_PLACE, total: 0, queue: [], ended: { jobs: 0, ...NO_USAGE } };
    yield* new InnerJobs(services, job, saved.innerJobs).run();
  }
  const mayHaveStaged = saved.innerJobs || excess || !isWorkDone(job) || job.tasks.some(hasLostWork);
  if (job.plan.nesting && mayHaveStaged && !saved.review) {
    await services.requests.pause(lateWritesUntil(job) - services.now());
    await stagingOf(services, job).empty();
  }
  return { isCut: saved.innerJobs?.isCut === true, isOverLimit: Boolean(excess) };
}

async function stopAndNote({ jobs }: Services, job: JobRecord, error: Problem): Promise<void> {
  job.stop ??= (await jobs.stop(job.id, error))?.stop ?? { error };
}

class InnerJobs {
  private options: Promise<UploadOptions> | undefined;
  private running = { jobs: 0, ...NO_USAGE };
  /** The jobs that the last look found or started, and that have not ended. */
  private begun: QueuedArchive[] = [];
  private readonly window: number;

  /** Whatever this class stores in the job's item, it also sets in `job`. */
  constructor(
    private readonly services: Services,
    private readonly job: PlannedJob,
    private readonly state: InnerJobsState,
  ) {
    this.window = Math.min(services.config.settings.concurrency, job.parent?.window ?? WINDOW.most);
    // An earlier release stored only `ended`.
    state.used ??= addUsage(state.ended);
  }

  async *run(): Step {
    const { state, job } = this;
    if (state.phase === 'scan' && job.stop) Object.assign(state, { phase: 'drain', isCut: true });
    if (state.phase === 'scan') yield* this.scan();
    if (state.phase === 'done') return;
    let batches: Batches | undefined;
    await this.look();
    while (state.phase === 'run' && state.queue.length < this.window) {
      if (batches) yield { save: () => this.reportAndQueue() };
      batches ??= this.results().from(state.place);
      const queued = state.queue.length;
      const { done, value } = await batches.next();
      if (done) state.phase = 'drain';
      else this.enqueue(value.results, value.next);
      if (state.queue.length > queued) await this.look();
    }
    await this.reportAndQueue();
    if (state.queue.length > 0 || (await this.hasStragglers())) yield { wait: { dueAt: this.nextLook() } };
    state.phase = 'done';
  }

  /** Each inner job that ends brings the finisher back too, which must not start one more chain of delayed messages. */
  private nextLook(): number | null {
    const now = this.services.now();
    if ((this.state.lookAgainAt ?? 0) > now + LOOK_AGAIN_MS / 3) return null;
    this.state.lookAgainAt = now + LOOK_AGAIN_MS;
    return this.state.lookAgainAt;
  }

  /** Whether jobs outside the queue can still write: those of a finisher that died, and those below a job that reap ended. */
  private async hasStragglers(): Promise<boolean> {
    const { services, job } = this;
    const current = job.stop && (await services.jobs.get(job.id));
    if (!current) return false;
    const { isRunning, quietAt } = await stopInnerJobs(services, current);
    return isRunning || quietAt > services.now();
  }

  private results(): ResultSource {
    return new TreeResults(this.services, this.job, false);
  }

  private async *scan(): Step {
    const { state, job } = this;
    for await (const { results, next } of this.results().from(state.place)) {
      if (job.plan.ordered) state.taint = earliestTaint(results, state.taint);
      for (const result of results) {
        if (!('entry' in result)) state.landings = result.landings ?? state.landings;
        else if (result.deferred) state.total++;
      }
      state.place = next;
      yield {};
    }
    // A write of a staged archive that takes effect late would change the ETag that its job is pinned to.
    await this.services.requests.pause(lateWritesUntil(job) - this.services.now());
    Object.assign(state, { phase: 'run', place: FIRST_PLACE });
  }

  private enqueue(results: Result[], next: Place): void {
    const { state, job } = this;
    const collisions = new Collisions(state.landings);
    const taint = job.plan.ordered ? state.taint : earliestTaint(results);
    for (const result of results as EntryResult[]) {
      const { index, deferred } = result;
      if (!deferred) continue;
      if (collisions.replaced.has(index) || index >= (taint?.from ?? Number.POSITIVE_INFINITY)) {
        state.ended.jobs++;
        continue;
      }
      // If an earlier release deferred the archive, a later entry may be where it or one inside it would unpack to.
      const { folder, name } = collisions.takenFor(index);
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

  /** Looks at the front of the queue. Jobs start in order, so the scan stops at the first job that has not started. */
  private async look(): Promise<void> {
    const { services, state, job, window } = this;
    const { queue, ended } = state;
    [this.running, this.begun] = [{ jobs: 0, ...NO_USAGE }, []];
    const known = new Map(queue.slice(0, window).map(({ id }) => [id, services.jobs.get(id)]));
    await Promise.all(known.values());
    for (let at = 0, next = queue[0]; next && (at < window || job.stop); next = queue[at]) {
      // An archive that merges at the top must know the files of those that merged before it.
      const merges = ({ archive }: QueuedArchive): boolean => archive.taken.merges === true;
      if (merges(next) && !job.stop && queue.slice(0, at).some(merges)) break;
      const inner = (await (known.get(next.id) ?? services.jobs.get(next.id))) ?? (await this.start(next));
      if (!inner) {
        state.isCut = true;
        queue.length = at;
      } else if (inner.outcome) {
        queue.splice(at, 1);
        state.used = addUsage(state.used ?? NO_USAGE, finalUsage(inner));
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
    const excess = !job.stop && limitPassed(services, job, usageOf(job.plan, sumProgress(job.tasks), state.used));
    if (excess) await this.stop(excess);
    if (job.stop && state.phase === 'run' && !state.isCut) state.isCut = ended.jobs + queue.length < state.total;
    if (job.stop) state.phase = 'drain';
  }

  /** Creates an archive's job. Gives undefined if the outer job is stopped, or is stopped now because this fails. */
  private async start({ id, archive }: QueuedArchive): Promise<JobRecord | undefined> {
    const { services, job } = this;
    const { place, info } = archive;
    if (job.stop) return undefined;
    const range = { offset: 'offset' in place ? offsetInObject(job, place.offset) : 0, length: info.size ?? 0 };
    const window = Math.max(WINDOW.least, Math.floor(this.window / this.state.total));
    const parent = { job: job.id, root: uploadJobOf(job), archive, range, uploadBytes: uploadBytesOf(job), window };
    const { stripComponents: _, ...workflow } = job.workflow ?? {};
    try {
      this.options ??= readPlanFile(scratchOf(services, job)).then(({ options }) => options);
      const source = 'staged' in place ? await pinStaged(services, place.staged) : job.source;
      const inherited = { output: job.output, options: await this.options, workflow };
      return await services.jobs.create({ id, kind: 'extract', format: null, source, parent, ...inherited });
    } catch (error) {
      return void (await this.stop(requireProblem(error)));
    }
  }

  /** A job gets its first message only once the outer job's item names it, so that the limits never overlook it. */
  private async reportAndQueue(): Promise<void> {
    const { services, state, running, job, begun } = this;
    const { entries = 0, bytes = 0, share = 0 } = job.innerJobs ?? {};
    job.innerJobs = {
      entries: Math.max(entries, state.ended.entries + running.entries),
      bytes: Math.max(bytes, state.ended.bytes + running.bytes),
      share: Math.max(share, (state.ended.jobs + running.jobs) / Math.max(1, state.total)),
      used: state.used,
      running: begun.map(({ id }) => id),
    };
    await services.jobs.noteInnerJobs(job.id, job.innerJobs);
    for (const next of begun) {
      if (!next.isQueued && !job.stop) await queueJob(services, 'intake', next.id);
      next.isQueued = true;
    }
  }

  private async stop(problem: Problem): Promise<void> {
    this.state.isCut = true;
    await stopAndNote(this.services, this.job, problem);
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
