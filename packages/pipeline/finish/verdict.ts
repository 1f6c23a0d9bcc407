import type { Job, Problem } from '../../contract/index.js';
import { quote } from '../jobs/problems.js';
import { isPreliminary, type JobRecord, NO_TOTALS, type Outcome, type Settlement } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { runningProgress } from '../jobs/view.js';
import { isWorkDone } from '../lifecycle/next.js';
import { limitPassed, settledUsage } from '../tasks/usage.js';
import type { Ending } from './end.js';
import type { ManifestSummary } from './manifest.js';
import type { ReviewState } from './review.js';

export async function settleExtraction(services: Services, job: JobRecord): Promise<Settlement> {
  const { plan } = job;
  // The tasks may have passed a limit together, each by too little to have told the others.
  const excess = plan?.nesting && limitPassed(services, { ...job, plan }, settledUsage(job));
  if (excess) job.stop ??= (await services.jobs.stop(job.id, excess))?.stop ?? { error: excess };
  return { complete: isWorkDone(job) && !excess, totals: isPreliminary(job) ? undefined : NO_TOTALS };
}

export function stoppedEnding({ stop }: JobRecord): Ending {
  const error = stop?.error ?? null;
  return { state: error ? 'failed' : 'cancelled', error };
}

/** How a job ends whose manifest has been written. */
export function endingOf(
  job: JobRecord,
  isComplete: boolean,
  { warnings, archiveError, account }: ReviewState,
  summary: ManifestSummary,
  manifest: Outcome['manifest'],
): Ending {
  const { totals, text } = summary;
  const written = { totals, manifest, manifestText: text, warnings };
  if (!isComplete) return { ...written, ...stoppedEnding(job) };

  const error = archiveError ?? entriesError(summary) ?? countError(job, summary) ?? keptError(summary);
  const progress = finalProgress(job, summary, archiveError === undefined);
  if (!error) return { ...written, progress, state: 'succeeded', account };
  return { ...written, progress, error, state: totals.extracted > 0 ? 'partial' : 'failed' };
}

function entriesError({ firstFailure, totals, lines }: ManifestSummary): Problem | undefined {
  if (!firstFailure?.error) return undefined;
  const { code, message } = firstFailure.error;
  const which = totals.failed === 1 ? 'It is' : 'The first is';
  const path = quote(firstFailure.path);
  return { code, message: `${totals.failed} of ${lines} entries failed. ${which} ${path}: ${message}` };
}

function keptError({ kept }: ManifestSummary): Problem | undefined {
  if (!kept?.first.error) return undefined;
  const { code, message } = kept.first.error;
  const which =
    kept.count === 1
      ? 'An inner archive was kept whole. It is'
      : `${kept.count} inner archives were kept whole. The first is`;
  return { code, message: `${which} ${quote(kept.first.path)}: ${message}` };
}

/** A last guard against a reader that ends early without saying so. */
function countError({ plan }: JobRecord, summary: ManifestSummary): Problem | undefined {
  const lines = summary.lines - (summary.innerLines ?? 0);
  if (!plan?.listed || lines === plan.entriesTotal) return undefined;
  return {
    code: 'internal',
    message: `The archive lists ${plan.entriesTotal} entries, but ${lines} were read. This is a bug: please report it.`,
  };
}

function finalProgress(job: JobRecord, { lines }: ManifestSummary, readToTheEnd: boolean): Job['progress'] {
  const running = runningProgress(job);
  const entriesDone = Math.max(running.entriesDone, lines);
  if (!readToTheEnd) return { ...running, entriesDone };
  const bytes = Math.max(running.bytesDone, running.bytesTotal ?? 0);
  return { entriesDone, entriesTotal: entriesDone, bytesDone: bytes, bytesTotal: bytes, percent: 100 };
}
