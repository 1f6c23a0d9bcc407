import { randomUUID } from 'node:crypto';
import { queueJob } from '../jobs/messages.js';
import { clip } from '../jobs/problems.js';
import { isPlanned, type JobRecord } from '../jobs/record.js';
import type { SavedManifest } from '../jobs/reports.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { type Ending, stoppedEnding } from '../lifecycle/ending.js';
import { hasInnerJobs } from '../lifecycle/next.js';
import { finishInnerArchives, type InnerJobsState } from '../nested/inner-jobs.js';
import { writesAmongOthers } from '../output/ownership.js';
import { closeRound } from '../rounds/table.js';
import { requireProblem } from '../runtime/errors.js';
import type { Invocation } from '../runtime/runtime.js';
import { runStep, type Step } from '../tasks/steps.js';
import { endJob, recipientOf } from './end.js';
import { emptyManifest } from './manifest.js';
import { newReview, Review, type ReviewState } from './review.js';
import { hasToTidy, type TidyState, tidiesUp, tidyUp } from './tidy.js';

/** The state of all the steps that end a job. It starts afresh when the job is concluded. */
interface FinishCheckpoint extends TidyState {
  innerJobs?: InnerJobsState | undefined;
  review?: ReviewState;
  manifest?: SavedManifest;
}

/** Time kept for the work under way and for saving: this share of the invocation, up to two minutes. */
const MARGIN = { share: 0.35, mostMs: 120_000 };

/** Ends a job whose tasks no longer run, or gets as far as the invocation allows and queues the rest. */
export class Finisher {
  private state: FinishCheckpoint = {};

  constructor(
    private readonly services: Services,
    private job: JobRecord,
  ) {}

  async run(invocation: Invocation): Promise<void> {
    const { services } = this;
    const marginMs = Math.min(MARGIN.mostMs, invocation.getRemainingTimeInMillis() * MARGIN.share);
    const hasTime = (): boolean => invocation.getRemainingTimeInMillis() > marginMs;
    const checkpoint = `finish-${randomUUID()}`;
    const store = (): Promise<void> => scratchOf(services, this.job).putValue(checkpoint, this.state);
    const { result, pause } = await runStep(this.steps(), hasTime, store).catch((error: unknown) => {
      return { result: { state: 'failed', error: requireProblem(error) } satisfies Ending, pause: undefined };
    });
    if (!pause) return result && endJob(services, this.job, result);
    services.log({ level: 'INFO', message: 'Finish paused', jobId: this.job.id });
    await services.jobs.pauseFinish(this.job, checkpoint);
    if (pause.wait?.dueAt !== null) await queueJob(services, 'finish', this.job.id, pause.wait?.dueAt);
  }

  /** The phases `inner-jobs`, `reviewing` and `tidying`, in order. Gives undefined if another finisher has taken over. */
  private async *steps(): Step<Ending | undefined> {
    const { services, job } = this;
    if (!isPlanned(job)) return stoppedEnding(job);
    if (job.conclusion) {
      await this.loadCheckpoint();
      return yield* tidyUp(services, { ...job, conclusion: job.conclusion }, this.state);
    }
    const { isComplete, totals } = await closeRound(services, job);
    if (!totals) return stoppedEnding(job);
    await this.loadCheckpoint();
    const { isCut, isOverLimit } = yield* finishInnerArchives(services, job, this.state);
    const { review = newReview(job), manifest = emptyManifest(totals) } = this.state;
    const saved = Object.assign(this.state, { review, manifest });
    const recipient = recipientOf(job);
    const ending = yield* new Review(services, job, saved, recipient, isCut).run(isComplete && !isCut && !isOverLimit);
    if (!recipient.isInCharge || !hasToTidy(job, ending)) return ending;
    const { manifestText, error, ...rest } = ending;
    const conclusion = { ...rest, error: error && clip(error) };
    const concluded = await services.jobs.conclude(job, conclusion);
    if (!concluded) return undefined;
    [this.job, this.state] = [concluded, {}];
    return { ...(yield* tidyUp(services, { ...concluded, plan: job.plan, conclusion }, this.state)), manifestText };
  }

  private async loadCheckpoint(): Promise<void> {
    const { services, job } = this;
    if (job.finishCheckpoint) this.state = await scratchOf(services, job).getValue(job.finishCheckpoint);
  }
}

/**
 * Two finishers of one job normally do no harm, so most jobs save the write of a lease. A lease is needed where the
 * slower finisher could disturb another job, where both would carry on one checkpoint, and where the job deletes.
 */
export const needsLease = (job: JobRecord): boolean =>
  isPlanned(job) &&
  (writesAmongOthers(job) || job.finishCheckpoint !== undefined || hasInnerJobs(job) || tidiesUp(job));
