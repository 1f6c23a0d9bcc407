// What an upload has used of its limits. All its archives count together, at every level, and so does all that was
// decoded, whether or not it was kept.
import { checkExpansion, type Limits } from '../../archive/index.js';
import type { Problem } from '../../contract/index.js';
import { addUsage, NO_INNER, NO_USAGE, type Progress, sumProgress, type Usage } from '../jobs/progress.js';
import type { JobRecord, Plan, PlannedJob } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { uploadBytesOf } from '../nested/rules.js';
import { JobError } from '../runtime/errors.js';

/** What the job's own archive has used. Each round of tasks decodes the same bytes, and they count once. */
export function ownUsage(plan: Plan | undefined, { entries, bytes, discarded }: Progress): Usage {
  const { decoded = NO_USAGE, uncountedBytes = 0, entriesTotal, bytesTotal } = plan ?? {};
  // An archive that is written whole has been counted as an entry of the archive around it.
  if (plan?.keepsWhole) return decoded;
  return {
    entries: Math.max(entries, entriesTotal ?? 0, decoded.entries),
    bytes: Math.max(bytes + (discarded ?? 0) - uncountedBytes, bytesTotal ?? 0, decoded.bytes),
  };
}

/** With `inJobs`, which is what its inner jobs have used. Until those have begun, the least that they will use counts. */
export function usageOf(
  { plan, tasks }: Pick<JobRecord, 'plan' | 'tasks'>,
  progress = sumProgress(tasks),
  inJobs?: Usage,
): Usage {
  const { inner = NO_INNER } = progress;
  const { dueEntries, dueBytes, discardedEntries = 0, discardedBytes = 0 } = inner;
  const discarded = { entries: discardedEntries, bytes: discardedBytes };
  return addUsage(ownUsage(plan, progress), inner, discarded, inJobs ?? { entries: dueEntries, bytes: dueBytes });
}

/** What a job has used, with all below it. It counts nothing for inner jobs that still run. */
export function finalUsage(job: JobRecord): Usage {
  const { outcome, innerJobs } = job;
  if (!outcome) return usageOf(job, undefined, innerJobs?.used ?? NO_USAGE);
  // An earlier release stored only the progress.
  const { entriesDone: entries, bytesDone: bytes } = outcome.progress;
  return outcome.usage ?? (job.plan?.keepsWhole ? NO_USAGE : { entries, bytes });
}

/** Reads what all other jobs of an inner job's upload have used, as their tasks last reported it. */
export async function usageAround({ jobs }: Services, { id: own, parent }: JobRecord): Promise<Usage> {
  const usageBelow = async (ids: string[]): Promise<Usage> => {
    const found = await jobs.getMany(ids.filter((id) => id !== own));
    return addUsage(...(await Promise.all(found.map(usageWithin))));
  };
  const usageWithin = async (job: JobRecord): Promise<Usage> => {
    if (job.outcome) return finalUsage(job);
    return job.innerJobs ? addUsage(finalUsage(job), await usageBelow(job.innerJobs.running ?? [])) : usageOf(job);
  };
  return parent ? usageBelow([parent.root]) : NO_USAGE;
}

/** The most that an upload of this size may use. */
export function allowanceOf(limits: Limits, uploadBytes: number): Usage {
  const byRatio = Math.max(limits.ratioGraceBytes, uploadBytes * limits.maxRatio);
  return { entries: limits.maxEntries, bytes: Math.min(limits.maxExpandedBytes, byRatio) };
}

/** Names the limit that this much passes, if there is one. */
export function limitPassed({ config }: Services, job: PlannedJob, used: Usage): Problem | undefined {
  try {
    return void checkExpansion(config.settings.limits, used.entries, used.bytes, uploadBytesOf(job));
  } catch (error) {
    return { code: 'limit_exceeded', message: (error as Error).message };
  }
}

export function requireWithinLimits(services: Services, job: PlannedJob, used: Usage): void {
  const excess = limitPassed(services, job, used);
  if (excess) throw new JobError('limit_exceeded', excess.message);
}
