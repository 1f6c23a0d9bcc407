import type { Problem } from '../../contract/index.js';
import { NO_WORK, type Progress, sumProgress } from '../jobs/progress.js';
import type { JobRecord, PlannedJob, TaskState } from '../jobs/record.js';
import { ResultLog } from '../jobs/results.js';
import type { Scratch } from '../jobs/scratch.js';
import { type Services, servicesWithin, within } from '../jobs/services.js';
import { Outage, OutOfTime, problemOf } from '../runtime/errors.js';
import type { Invocation } from '../runtime/runtime.js';
import type { Hop, HopEnd } from './hop.js';
import { Lease } from './lease.js';
import { ownUsage, requireWithinLimits, type UsageWatch, type WatchedTask } from './limits.js';

interface Checkpoint {
  progress: Progress;
  work: unknown;
}

/** A task whose lease this invocation holds, and what it is to do. */
export interface ClaimedTask {
  job: PlannedJob;
  task: number;
  scratch: Scratch;
  /**
   * Does one hop. If it throws an error that ends a job, its results so far are kept. After any other error the hop is
   * run again. Either way it must leave no request running.
   */
  work(hop: Hop): Promise<HopEnd>;
  watchUsage(task: WatchedTask): UsageWatch | undefined;
}

/** Time kept for finishing uploads and saving: this share of the invocation, up to a minute. */
const MARGIN = { share: 0.35, afterOverrun: 0.65, mostMs: 60_000 };
const MAX_HOPS = 10_000;

const NO_PROGRESS: Problem = {
  code: 'limit_exceeded',
  message:
    'Two invocations in a row ran out of time without getting any further. If S3 was slow, retry the job. Otherwise ' +
    'this kind of compression cannot be resumed, and each invocation decodes it from its start: give the extract ' +
    'function more memory, which adds CPU, or ask for a zip or a .tar.gz.',
};

const TOO_MANY_HOPS: Problem = {
  code: 'limit_exceeded',
  message: `One task has taken ${MAX_HOPS} invocations, the most that it may. Raise the extract function's timeout.`,
};

const checkpointName = (task: number, hops: number): string => `checkpoint-${task}-${hops}`;

/** Runs one hop of a claimed task, saves what it did, and gives the lease up. */
export class HopRun {
  private readonly state: TaskState;
  private readonly lease: Lease;
  private readonly results: ResultLog;
  private readonly progress: Progress = { ...NO_WORK };
  private readonly marginMs: number;
  /** For the work's own requests, which are aborted while there is still time to give the task up. */
  private readonly forWork: Services;
  private readonly abort = new AbortController();

  constructor(
    private readonly services: Services,
    private readonly invocation: Invocation,
    private readonly claim: ClaimedTask,
  ) {
    const { job, task, scratch } = claim;
    const totalMs = invocation.getRemainingTimeInMillis();
    this.state = job.tasks[task] as TaskState;
    this.lease = new Lease(services, job, task, totalMs);
    this.results = new ResultLog(scratch, task, this.state.chunks);
    // After a hop that ran out of time the margin is wider, or a slow network would lose the same work again.
    this.marginMs = Math.min(MARGIN.mostMs, totalMs * (this.state.overran ? MARGIN.afterOverrun : MARGIN.share));
    // A job that has been told to stop lets its writes finish, but does not wait for an outage to end.
    const isPatient = (): boolean => !this.lease.stop;
    this.forWork = servicesWithin(services, { milliseconds: totalMs - this.marginMs / 4, isPatient });
  }

  /** Gives the job as it then is. */
  async run(): Promise<JobRecord | undefined> {
    const { services, lease, abort, forWork } = this;
    const { signal } = forWork.requests;
    signal.addEventListener('abort', () => abort.abort(signal.reason));
    lease.keepAlive(this.progress, () => abort.abort(new Error('The task was stopped.')));
    try {
      const end = await this.attempt().catch((error: unknown) => this.endAfter(error));
      return await this.release(services, await this.save(end));
    } catch (error) {
      const problem = problemOf(error);
      if (problem) {
        await services.jobs.stop(this.claim.job.id, problem);
        return await this.release(services, {});
      }
      // Reap counts unsaved claims as crashes, and an outage is no crash.
      const changes = error instanceof Outage ? { outages: (this.state.outages ?? 0) + 1 } : {};
      // If the table does not take this, the lease runs out by itself.
      const span = { milliseconds: this.marginMs / 16 };
      await within(services, span, (hurried) => this.release(hurried, changes)).catch(() => undefined);
      throw error;
    } finally {
      forWork.requests.close();
      await lease.stopBeating();
    }
  }

  private async attempt(): Promise<HopEnd> {
    const { forWork: services, state, lease, progress, results } = this;
    const { job, task, scratch } = this.claim;
    const millisecondsLeft = (): number => this.invocation.getRemainingTimeInMillis() - this.marginMs;
    const saved = state.hops > 0 ? await scratch.getValue<Checkpoint>(checkpointName(task, state.hops)) : undefined;
    Object.assign(progress, saved?.progress);
    // A write that an earlier hop abandoned must not overtake other bytes for its key. This hop may write such bytes if
    // later entries overwrite earlier ones, or if it repeats lost work.
    if (state.settlesAt && (job.plan.ordered || state.claims > state.hops + 1)) {
      await services.requests.pause(Math.min(state.settlesAt - services.now(), millisecondsLeft() / 2));
    }
    const watch = this.claim.watchUsage({ services, job, progress, report: () => lease.beatNow() });
    return this.claim.work({
      services,
      job,
      task,
      scratch,
      results,
      progress,
      hasAdvanced: false,
      checkpoint: saved?.work,
      signal: this.abort.signal,
      get stop() {
        return lease.stop;
      },
      async checkLimits(own = progress) {
        if (watch) await watch.catchUp();
        const total = sumProgress([own, lease.elsewhere]);
        requireWithinLimits(services, job, watch?.usage(total) ?? ownUsage(job.plan, total));
      },
      millisecondsLeft,
      hasTime: () => millisecondsLeft() > 0,
    });
  }

  /** How the hop ends if its work throws. Throws if the hop must be run again. */
  private async endAfter(error: unknown): Promise<HopEnd> {
    const problem = problemOf(error);
    if (problem) await this.services.jobs.stop(this.claim.job.id, problem);
    if (problem || this.lease.stop) return { end: 'stopped' };
    const { reason } = this.forWork.requests.signal;
    if (reason instanceof OutOfTime) return { end: 'overran' };
    throw reason ?? error;
  }

  /** Stores the results and the checkpoint, and gives the changes to the task's state that make them count. */
  private async save(hop: HopEnd): Promise<Partial<TaskState>> {
    const { services, state, results, progress } = this;
    const { job, task, scratch } = this.claim;
    if (hop.end === 'overran') {
      const outage = services.requests.outage();
      if (outage) throw outage;
      // One overrun may be bad luck, so only the second in a row ends the job.
      if (state.overran) await services.jobs.stop(job.id, NO_PROGRESS);
      return { overran: true };
    }
    const hops = state.hops + 1;
    if (hops === MAX_HOPS) await services.jobs.stop(job.id, TOO_MANY_HOPS);
    const restarts = hop.end === 'restarted';
    const checkpoint = 'checkpoint' in hop && { progress: restarts ? NO_WORK : progress, work: hop.checkpoint };
    await Promise.all([results.close(), checkpoint && scratch.putValue(checkpointName(task, hops), checkpoint)]);
    services.log({ level: 'INFO', message: `Task ${hop.end}`, jobId: job.id, task, hops, ...progress });
    return {
      hops,
      chunks: restarts ? 0 : results.chunks,
      overran: false,
      ...(hop.end === 'done' && { done: true }),
      ...(hop.end === 'waiting' && { stage: hop.stage }),
      ...(this.forWork.requests.hasGivenUp && { gaveUpWrite: true }),
    };
  }

  private release(services: Services, changes: Partial<TaskState>): Promise<JobRecord | undefined> {
    const settlesAt = services.requests.lateWritesUntil;
    const lateWrites = settlesAt > services.now() && { settlesAt };
    return this.lease.release(services, this.progress, { ...changes, ...lateWrites });
  }
}
