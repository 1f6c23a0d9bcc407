import { type FinalState, METRICS, type Problem, STATE_PREFIX } from '../../contract/index.js';
import { queueJob } from '../jobs/messages.js';
import { clip } from '../jobs/problems.js';
import { type Conclusion, type JobRecord, lateWritesUntil, NO_TOTALS, type Outcome } from '../jobs/record.js';
import { type Services, within } from '../jobs/services.js';
import { runningProgress } from '../jobs/view.js';
import { signOut, stopWriters } from '../nested/tree.js';
import { passOnPrefix } from '../output/lock.js';
import { sharesPrefix } from '../output/ownership.js';
import { flagStrays, noteSuspect } from '../output/strays.js';
import type { ObjectAddress } from '../s3/address.js';
import { abortUpload, listUploads } from '../s3/multipart.js';
import { settledUsage } from '../tasks/usage.js';
import { publishEvent } from './event.js';

export interface Ending extends Conclusion {
  manifestText?: string | undefined;
  /** Whether the job has done all that follows its conclusion. */
  isTidy?: boolean;
}

const CLEAR_UP_MS = 5000;

/** Records how a job ended, unless that is already decided, and sends the event of whatever was recorded. */
export async function endJob(services: Services, job: JobRecord, given: Ending): Promise<void> {
  const ending = job.conclusion && !given.isTidy ? untidyEnding(job.conclusion, given) : given;
  const { state, warnings = job.warnings, manifestText } = ending;
  const outcome: Outcome = {
    totals: ending.totals ?? NO_TOTALS,
    progress: ending.progress ?? runningProgress(job),
    manifest: ending.manifest ?? null,
    pruned: ending.pruned,
    error: ending.error ? clip(ending.error) : null,
    settlesAt:
      (job.parent || sharesPrefix(job)) && lateWritesUntil(job) > services.now() ? lateWritesUntil(job) : undefined,
    finishedAt: services.now(),
  };
  await flagStrays(services, job, job.parent ? ending.resultChunks !== undefined : given.isTidy === true);
  if (job.parent) {
    const { resultChunks, reachedEnd } = ending;
    const forOuterJob = { ...outcome, resultChunks, reachedEnd, usage: settledUsage(job) };
    await services.jobs.endInner(job.id, state, forOuterJob, warnings);
    const stored = await services.jobs.get(job.id);
    return stored && announceEnd(services, stored);
  }
  const ended = await services.jobs.end(job, state, outcome, warnings);
  if (ended) logOutcome(services, job, state, outcome);
  const stored = ended ?? (await services.jobs.get(job.id));
  if (stored) await announceEnd(services, stored, ended && manifestText);
  if (!ended || !job.plan || (outcome.manifest && ending === given)) return;
  // S3 may be the reason why there is no manifest, so this gets only a few attempts. A lifecycle rule backs it up.
  await within(services, { milliseconds: CLEAR_UP_MS, isPatient: () => false }, (hurried) =>
    abortManifestUploads(hurried, job.id),
  ).catch(() => undefined);
}

/** Ends a job whose finisher cannot. If the job had been stopped, the reason for that stays its error. */
export const failJob = (services: Services, job: JobRecord, error: Problem): Promise<void> =>
  endJob(services, job, { state: 'failed', error: job.stop?.error ?? error });

/** A job that has been concluded may have deleted files already, so what stops it after that is only a warning. */
function untidyEnding(conclusion: Conclusion, { error }: Ending): Ending {
  const message = `The job could not finish tidying up after its manifest. It may have pruned files that it does not list, and left others, or its archive. ${error?.message ?? ''}`;
  return { ...conclusion, warnings: [...(conclusion.warnings ?? []), clip({ code: 'tidying_unfinished', message })] };
}

/**
 * Sends an ended job's event unless that is done, and wakes the next job with its prefix. Safe to repeat.
 *
 * A job whose finisher failed ends while its inner jobs may be at work. They are then stopped, and the event waits
 * until they can no longer write. The prefix is held for as long as the event is.
 */
export async function announceEnd(services: Services, job: JobRecord, manifestText?: string): Promise<void> {
  const quietAt = await stopWriters(services, job);
  // An inner job that ends before then brings the finisher back sooner.
  if (quietAt > services.now()) return queueJob(services, 'finish', job.id, quietAt);
  if (job.parent) {
    await signOut(services, job.id, job.parent.job);
    return queueJob(services, 'finish', job.parent.job);
  }
  if (job.unpublished) {
    await noteSuspect(services, job);
    await publishEvent(services, job, manifestText);
  }
  await passOnPrefix(services, job);
}

/** One log line in CloudWatch's embedded metric format. */
function logOutcome({ log, config }: Services, job: JobRecord, state: FinalState, outcome: Outcome): void {
  const { totals, finishedAt, error } = outcome;
  const values: [name: string, unit: string, value: number][] = [
    [METRICS.jobs[state], 'Count', 1],
    [METRICS.bytes, 'Bytes', totals.bytes],
    [METRICS.entries, 'Count', totals.extracted + (totals.packed ?? 0)],
    [METRICS.duration, 'Milliseconds', finishedAt - job.createdAt],
  ];
  const Metrics = values.map(([Name, Unit]) => ({ Name, Unit }));
  log({
    level: 'INFO',
    message: `Job ${state}`,
    jobId: job.id,
    code: error?.code,
    _aws: {
      Timestamp: finishedAt,
      CloudWatchMetrics: [{ Namespace: METRICS.namespace, Dimensions: [[METRICS.dimension]], Metrics }],
    },
    [METRICS.dimension]: config.pipelineName,
    ...Object.fromEntries(values.map(([name, , value]) => [name, value])),
  });
}

export function manifestAddress({ config }: Services, jobId: string): ObjectAddress {
  return { bucket: config.stateBucket, key: `${STATE_PREFIX.manifests}${jobId}.jsonl` };
}

/** A large manifest, or list of pruned files, is a multipart upload. A finisher that is killed leaves it open, and its id is lost with it. */
export async function abortManifestUploads(services: Services, jobId: string): Promise<void> {
  const prefix = `${STATE_PREFIX.manifests}${jobId}.`;
  for await (const upload of listUploads(services, services.config.stateBucket, prefix))
    await abortUpload(services, upload);
}
