// Holds a job to its limits. All that was decoded counts, whether or not it was kept.
import { checkExpansion } from '../../archive/index.js';
import type { Problem } from '../../contract/index.js';
import { NO_USAGE, type Progress, type Usage } from '../jobs/progress.js';
import { type Plan, type PlannedJob, uploadBytesOf } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { JobError } from '../runtime/errors.js';
import type { Hop } from './hop.js';

/** `report` writes the task's progress to the table at once. */
export type WatchedTask = Pick<Hop, 'services' | 'job' | 'progress'> & { report(): Promise<void> };

/** Tells a task how much its whole upload has used, where that is more than the job's own archive. */
export interface UsageWatch {
  /** Gives a promise if it has to exchange news with other workers first. */
  catchUp(): Promise<void> | undefined;
  /** `total` is the progress of all tasks of the job. */
  usage(total: Progress): Usage;
}

/** What the job's own archive has used. Each round decodes the same bytes, and they count once. */
export function ownUsage(plan: Plan | undefined, { entries, bytes, discarded = 0 }: Progress): Usage {
  const { decoded = NO_USAGE, uncountedBytes = 0, entriesTotal, bytesTotal } = plan ?? {};
  return {
    entries: Math.max(entries, entriesTotal ?? 0, decoded.entries),
    bytes: Math.max(bytes + discarded - uncountedBytes, bytesTotal ?? 0, decoded.bytes),
  };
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
