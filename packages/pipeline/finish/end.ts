import type { Problem } from '../../contract/index.js';
import { queueJob } from '../jobs/messages.js';
import { clip } from '../jobs/problems.js';
import { type Conclusion, type JobRecord, lateWritesUntil, NO_TOTALS, type Outcome } from '../jobs/record.js';
import { abortReportUploads } from '../jobs/reports.js';
import { type Services, within } from '../jobs/services.js';
import { runningProgress } from '../jobs/view.js';
import type { Ending, Recipient } from '../lifecycle/ending.js';
import { OUTER_JOB } from '../nested/outer-job.js';
import { isInnerJob, stopWriters } from '../nested/tree.js';
import { writesAmongOthers } from '../output/ownership.js';
import { SUBSCRIBERS } from './subscribers.js';

const CLEAR_UP_MS = 5000;

export const recipientOf = (job: JobRecord): Recipient => (isInnerJob(job) ? OUTER_JOB : SUBSCRIBERS);

/** Records how a job ended, unless that is already decided, and announces whatever was recorded. */
export async function endJob(services: Services, job: JobRecord, given: Ending): Promise<void> {
  const ending = job.conclusion && !given.isTidy ? untidyEnding(job.conclusion, given) : given;
  const now = services.now();
  const outcome: Outcome = {
    totals: ending.totals ?? NO_TOTALS,
    progress: ending.progress ?? runningProgress(job),
    manifest: ending.manifest ?? null,
    pruned: ending.pruned,
    error: ending.error ? clip(ending.error) : null,
    settlesAt: writesAmongOthers(job) && lateWritesUntil(job) > now ? lateWritesUntil(job) : undefined,
    finishedAt: now,
  };
  const ended = await recipientOf(job).record(services, job, ending, outcome);
  const stored = ended ?? (await services.jobs.get(job.id));
  if (stored) await announceEnd(services, stored, ended && ending.manifestText);
  if (!ended || !job.plan || (outcome.manifest && ending === given)) return;
  // S3 may be the reason why a report is unfinished, so this gets only a few attempts. A lifecycle rule backs it up.
  const span = { milliseconds: CLEAR_UP_MS, isPatient: () => false };
  await within(services, span, (hurried) => abortReportUploads(hurried, job.id)).catch(() => undefined);
}

/** Ends a job whose finisher cannot. If the job had been stopped, the reason for that stays its error. */
export const failJob = (services: Services, job: JobRecord, error: Problem): Promise<void> =>
  endJob(services, job, { state: 'failed', error: job.stop?.error ?? error });

/** A concluded job may have deleted files already, so a later failure is only a warning. */
function untidyEnding(conclusion: Conclusion, { error }: Ending): Ending {
  const message = `The job could not finish tidying up after its manifest. It may have pruned files that it does not list, and left others, or its archive. ${error?.message ?? ''}`;
  return { ...conclusion, warnings: [...(conclusion.warnings ?? []), clip({ code: 'tidying_unfinished', message })] };
}

/**
 * Tells the recipient of an ended job, once nothing can write for the job any more. If the job's finisher failed, its
 * workers or inner jobs may still be at work. A shared prefix stays locked during the wait. Safe to repeat.
 */
export async function announceEnd(services: Services, job: JobRecord, manifestText?: string): Promise<void> {
  const quietAt = await stopWriters(services, job);
  if (quietAt > services.now()) await queueJob(services, 'finish', job.id, quietAt);
  else await recipientOf(job).tell(services, job, manifestText);
}
