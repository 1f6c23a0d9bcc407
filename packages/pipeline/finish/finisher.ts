import { randomUUID } from 'node:crypto';
import { queueJob } from '../jobs/messages.js';
import { clip } from '../jobs/problems.js';
import { hasLostWork, isLeased, type JobRecord, newLease, type PlannedJob, type Settlement } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { hasInnerJobs } from '../lifecycle/next.js';
import { InnerJobs, type InnerJobsState, newInnerJobs } from '../nested/inner-jobs.js';
import { InnerResultsWriter } from '../nested/outer-job.js';
import { deleteStaged } from '../output/cleanup.js';
import { sharesPrefix } from '../output/ownership.js';
import { problemOf } from '../runtime/errors.js';
import type { Invocation } from '../runtime/runtime.js';
import { type Ending, endJob } from './end.js';
import { emptyManifest, ManifestWriter, type SavedManifest } from './manifest.js';
import { Review, type ReviewState } from './review.js';
import { hasToTidy, tidiesUp, tidyUp } from './tidy.js';
import { endingOf, stoppedEnding } from './verdict.js';

export interface Finishing {
  messageId: string;
  invocation: Invocation;
  /** What the job's kind does before the manifest is written. */
  settle(services: Services, job: JobRecord): Promise<Settlement>;
}

interface FinishCheckpoint {
  innerJobs?: InnerJobsState | undefined;
  /** Absent until the jobs of inner archives have ended. */
  review?: ReviewState;
  manifest?: SavedManifest;
}

/** Names the scratch file from which the next invocation carries on. */
interface Pause {
  checkpoint: string;
  /** When that invocation is wanted, if not at once. Null if a message is on its way already. */
  dueAt?: number | null;
}

/** Time kept for the step under way and for saving: this share of the invocation, up to two minutes. */
const MARGIN = { share: 0.35, mostMs: 120_000 };
/** How often the finisher looks at the jobs of inner archives, for their progress and for the limits. */
const LOOK_AGAIN_MS = 3000;

/**
 * Ends a job whose tasks no longer run, or gets as far as the invocation allows and queues the rest. Gives `keep` if
 * the message must come back.
 *
 * Two finishers of one job normally do no harm, so most jobs save the write of a lease. One is taken where the slower
 * could disturb the next job of a shared prefix, and where both would write one saved upload, or the results or
 * the jobs of inner archives, and for a job that deletes.
 */
export async function finishJob(services: Services, job: JobRecord, finishing: Finishing): Promise<'keep' | undefined> {
  const { jobs, now } = services;
  const { messageId, invocation } = finishing;
  if (!job.plan || !(sharesPrefix(job) || job.finishCheckpoint || job.parent || hasInnerJobs(job) || tidiesUp(job)))
    return void (await run(services, job, finishing));
  const lease = newLease(messageId, now() + invocation.getRemainingTimeInMillis());
  const claimed = await jobs.claimFinish(job.id, lease);
  if (!claimed) {
    const current = await jobs.get(job.id);
    if (!current || current.outcome) return undefined;
    // Whoever holds the lease needs its own message back if it dies. Any other copy can go.
    return isLeased(current, now()) && current.lease?.messageId !== messageId ? undefined : 'keep';
  }
  try {
    return void (await run(services, claimed, finishing));
  } catch (error) {
    await jobs.releaseFinish(job.id, lease.holder);
    throw error;
  }
}

async function run(services: Services, given: JobRecord, { invocation, settle }: Finishing): Promise<void> {
  const marginMs = Math.min(MARGIN.mostMs, invocation.getRemainingTimeInMillis() * MARGIN.share);
  const hasTime = (): boolean => invocation.getRemainingTimeInMillis() > marginMs;
  let job = given;
  let result: Ending | Pause;
  try {
    const { plan } = job;
    result = job.conclusion ?? (await decide(services, job, await settle(services, job), hasTime));
    if (plan && 'state' in result && hasToTidy(job, result)) {
      const { manifestText, error, ...rest } = result;
      const conclusion = { ...rest, error: error && clip(error) };
      const concluded = job.conclusion ? job : await services.jobs.conclude(job, conclusion);
      if (!concluded) return;
      job = concluded;
      result = { ...(await tidyUp(services, { ...job, plan, conclusion }, hasTime)), manifestText };
    }
  } catch (error) {
    const problem = problemOf(error);
    if (!problem) throw error;
    result = { state: 'failed', error: problem };
  }
  if ('state' in result) return endJob(services, job, result);
  services.log({ level: 'INFO', message: 'Finish paused', jobId: job.id });
  await services.jobs.pauseFinish(job, result.checkpoint);
  if (result.dueAt !== null) await queueJob(services, 'finish', job.id, result.dueAt);
}

async function decide(
  services: Services,
  job: JobRecord,
  { complete, totals }: Settlement,
  hasTime: () => boolean,
): Promise<Ending | Pause> {
  const { plan } = job;
  if (!plan || !totals) return stoppedEnding(job);
  return carryOn(services, Object.assign(job, { plan }), { complete, totals }, hasTime);
}

async function carryOn(
  services: Services,
  job: PlannedJob,
  { complete, totals }: Settlement & { totals: object },
  hasTime: () => boolean,
): Promise<Ending | Pause> {
  const scratch = new Scratch(services, job.id, job.plan.token);
  const saved = job.finishCheckpoint ? await scratch.getValue<FinishCheckpoint>(job.finishCheckpoint) : {};
  const { innerJobs = hasInnerJobs(job) ? newInnerJobs() : undefined } = saved;
  const checkpoint = `finish-${randomUUID()}`;
  const waitsFor = innerJobs && (await new InnerJobs(services, job, innerJobs).carryOn(hasTime));
  if (innerJobs && waitsFor !== 'done') {
    const pause = waitsFor === 'waiting' ? { checkpoint, dueAt: nextLook(innerJobs, services.now()) } : { checkpoint };
    await scratch.putValue(checkpoint, { innerJobs } satisfies FinishCheckpoint);
    return pause;
  }
  const mayHaveStaged = innerJobs || !complete || job.tasks.some(hasLostWork);
  if (job.plan.nesting && mayHaveStaged && !saved.review) await deleteStaged(services, job);

  const isComplete = complete && !innerJobs?.isCut;
  const review = new Review(services, job, saved.review, innerJobs?.isCut);
  const written = saved.manifest ?? emptyManifest(totals);
  const writer = job.parent
    ? new InnerResultsWriter(services, job.id, written)
    : new ManifestWriter(services, job.id, written);
  try {
    // The time is looked at only after a step, so that every invocation gets further.
    for await (const lines of review.steps()) {
      await writer.add(lines);
      if (hasTime()) continue;
      const value: FinishCheckpoint = {
        innerJobs,
        review: await review.save(checkpoint),
        manifest: await writer.save(),
      };
      await scratch.putValue(checkpoint, value);
      return { checkpoint };
    }
    if (writer instanceof InnerResultsWriter) return await writer.end(job, isComplete, review.state);
    return endingOf(job, isComplete, review.state, writer.summary, await writer.end());
  } catch (error) {
    if (writer instanceof ManifestWriter) await writer.abandon();
    throw error;
  }
}

/** Each job that ends sends a message too, and must not start one more chain of delayed ones. */
function nextLook(state: InnerJobsState, now: number): number | null {
  if ((state.lookAgainAt ?? 0) > now + LOOK_AGAIN_MS / 3) return null;
  state.lookAgainAt = now + LOOK_AGAIN_MS;
  return state.lookAgainAt;
}
