// What an upload has used of its limits. All its archives count together, at every level.
import { addUsage, NO_INNER, NO_USAGE, type Progress, sumProgress, type Usage } from '../jobs/progress.js';
import { type JobRecord, type Plan, uploadBytesOf } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { ownUsage, type UsageWatch, type WatchedTask } from '../tasks/limits.js';

/** All workers together may use this share of a limit before they have told each other. */
const UNREPORTED_SHARE = 1 / 16;

/** What the job's own archive has used. One that is written whole has been counted by the archive around it. */
export const archiveUsage = (plan: Plan | undefined, progress: Progress): Usage =>
  plan?.keepsWhole ? (plan.decoded ?? NO_USAGE) : ownUsage(plan, progress);

/** `inJobs` is what the job's inner jobs have used. Without it, the least that they will use counts. */
export function usageOf(plan: Plan | undefined, progress: Progress, inJobs?: Usage): Usage {
  const { inner = NO_INNER } = progress;
  const { dueEntries, dueBytes, discardedEntries = 0, discardedBytes = 0 } = inner;
  const discarded = { entries: discardedEntries, bytes: discardedBytes };
  return addUsage(archiveUsage(plan, progress), inner, discarded, inJobs ?? { entries: dueEntries, bytes: dueBytes });
}

/** What a job and its ended inner jobs have used. */
export function finalUsage({ outcome, innerJobs, plan, tasks }: JobRecord): Usage {
  if (!outcome) return usageOf(plan, sumProgress(tasks), innerJobs?.used ?? NO_USAGE);
  // An earlier release stored only the progress.
  const { entriesDone: entries, bytesDone: bytes } = outcome.progress;
  return outcome.usage ?? (plan?.keepsWhole ? NO_USAGE : { entries, bytes });
}

/**
 * What inner archives hold is not declared beforehand, and many workers unpack them at once. So each worker reports
 * what it has used, and reads what the others have used, before it goes beyond a small share of a limit.
 */
export function watchTree({ services, job, progress, report }: WatchedTask): UsageWatch | undefined {
  const { plan, parent, tasks } = job;
  if (!parent && !plan.nesting) return undefined;
  const { limits, concurrency } = services.config.settings;
  const byRatio = Math.max(limits.ratioGraceBytes, uploadBytesOf(job) * limits.maxRatio);
  const share = UNREPORTED_SHARE / concurrency;
  const step = { entries: limits.maxEntries * share, bytes: Math.min(limits.maxExpandedBytes, byRatio) * share };
  // The claim has told the task about its own job, but not about the other jobs of its upload.
  let reported = parent ? undefined : NO_USAGE;
  let around = NO_USAGE;
  let exchanging: Promise<void> | undefined;
  // The write comes before the read, so of two workers that do this at once, at least one sees the other.
  const exchange = async (): Promise<void> => {
    await report();
    if (parent) around = await usageOfJobs(services, [parent.root], job.id);
  };
  return {
    usage: (total) => addUsage(around, usageOf(plan, total)),
    catchUp() {
      if (exchanging || (!parent && tasks.length === 1)) return exchanging;
      const used = usageOf(undefined, progress);
      if (reported && used.entries - reported.entries <= step.entries && used.bytes - reported.bytes <= step.bytes)
        return undefined;
      reported = used;
      exchanging = exchange().finally(() => {
        exchanging = undefined;
      });
      return exchanging;
    },
  };
}

/** What these jobs and all below them have used, as their tasks last reported it. */
async function usageOfJobs(services: Services, ids: string[], except: string): Promise<Usage> {
  const usageWithin = async (job: JobRecord): Promise<Usage> => {
    if (job.outcome) return finalUsage(job);
    if (!job.innerJobs) return usageOf(job.plan, sumProgress(job.tasks));
    return addUsage(finalUsage(job), await usageOfJobs(services, job.innerJobs.running ?? [], except));
  };
  const found = await services.jobs.getMany(ids.filter((id) => id !== except));
  return addUsage(...(await Promise.all(found.map(usageWithin))));
}
