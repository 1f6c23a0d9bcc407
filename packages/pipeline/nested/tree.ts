// An inner job signs in with its outer job before it gets any task, and a job that is stopped or has ended refuses
// that. So the outer job's item names every inner job that can still write, whatever became of the outer finisher.
import { isLeased, type JobRecord, lateWritesUntil, type Parent } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { NOT_STOPPED } from '../jobs/store.js';
import { EXISTS } from '../jobs/table.js';
import { stopJob } from '../lifecycle/advance.js';

/** What is left of the inner jobs below a job, at all depths. */
export interface InnerActivity {
  /** Whether a job directly below has not ended. */
  isRunning: boolean;
  /** After this time none of them can write. It is at most one invocation and one late write away. */
  quietAt: number;
}

export const isInnerJob = ({ parent }: JobRecord): boolean => parent !== undefined;

export function parentOf({ id, parent }: JobRecord): Parent {
  if (!parent) throw new Error(`Job ${id} is no inner job.`);
  return parent;
}

/** Gives false if the outer job wants no more inner jobs. */
export async function signIn({ jobs }: Services, job: JobRecord): Promise<boolean> {
  const ids = new Set([job.id]);
  return (await jobs.table.update(parentOf(job).job, 'ADD #openInner :ids', NOT_STOPPED, { ids })) !== undefined;
}

/** For an inner job that has ended, once nothing in it or below it can write. */
export async function signOut({ jobs }: Services, job: JobRecord): Promise<void> {
  const ids = new Set([job.id]);
  await jobs.table.update(parentOf(job).job, 'DELETE #openInner :ids', EXISTS, { ids });
}

/** Stops every inner job below a job that wants no more of them. A stopped job lets no worker claim a task. */
export async function stopInnerJobs(services: Services, job: JobRecord): Promise<InnerActivity> {
  const error = job.stop?.error ?? job.outcome?.error ?? null;
  const activity = { isRunning: false, quietAt: 0 };
  const stop = async (id: string): Promise<void> => {
    let inner = await services.jobs.get(id);
    if (inner && !inner.stop && !inner.outcome)
      inner = (await stopJob(services, id, error)) ?? (await services.jobs.get(id));
    if (!inner) return;
    const quietAt = await stopWriters(services, inner);
    activity.isRunning ||= !inner.outcome;
    activity.quietAt = Math.max(activity.quietAt, quietAt);
  };
  await Promise.all([...(job.openInner ?? [])].map(stop));
  return activity;
}

/** For a job that is stopped or has ended. Gives the time after which neither it nor a job below it can write. */
export async function stopWriters(services: Services, job: JobRecord): Promise<number> {
  const { quietAt } = await stopInnerJobs(services, job);
  const leases = job.tasks.map((task) => (isLeased(task, services.now()) ? (task.lease?.until ?? 0) : 0));
  return Math.max(quietAt, lateWritesUntil(job), job.outcome?.settlesAt ?? 0, ...leases);
}

/** Whether the job is a running inner job whose outer job has been ended without waiting for it. */
export async function isOrphan({ jobs }: Services, { parent, stop }: JobRecord): Promise<boolean> {
  if (!parent || stop) return false;
  const outer = await jobs.get(parent.job);
  return !outer || outer.outcome !== undefined;
}
