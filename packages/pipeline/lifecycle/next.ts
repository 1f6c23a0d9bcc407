// A job's life cycle. No phase is stored: `next` reads it from the job's record, so it holds for every release's jobs.
import type { Queue } from '../jobs/messages.js';
import { isLeased, isPlanned, isPreliminary, type JobRecord, type TaskState } from '../jobs/record.js';

/** In the order in which a job passes through them. docs/internals/architecture.md has the diagram. */
export type Phase =
  'waiting' | 'planning' | 'working' | 'inner-jobs' | 'reviewing' | 'tidying' | 'publishing' | 'ended';

/** What a job needs now. */
export interface Need {
  phase: Phase;
  /** The queue whose function carries the job on. An ended job has none. */
  queue: Queue | undefined;
  /** The tasks that a worker could claim now. */
  idleTasks: number[];
  /** Whether a worker or a finisher holds a lease on the job. */
  isBusy: boolean;
}

const QUEUE_OF: Record<Phase, Queue | undefined> = {
  waiting: 'intake',
  planning: 'intake',
  working: 'tasks',
  'inner-jobs': 'finish',
  reviewing: 'finish',
  tidying: 'finish',
  publishing: 'finish',
  ended: undefined,
};

export function next(job: JobRecord, now: number): Need {
  const phase = phaseOf(job, now);
  const stage = stageOf(job);
  const isIdle = (task: TaskState): boolean => !task.done && !isLeased(task, now) && (task.stage ?? 0) <= stage;
  const claimable = phase === 'working' && !job.stop ? job.tasks : [];
  return {
    phase,
    queue: QUEUE_OF[phase],
    idleTasks: claimable.flatMap((task, number) => (isIdle(task) ? [number] : [])),
    isBusy: [job, ...job.tasks].some((holder) => isLeased(holder, now)),
  };
}

function phaseOf(job: JobRecord, now: number): Phase {
  if (job.outcome) return job.unpublished ? 'publishing' : 'ended';
  if (job.stop) {
    // A stopped job skips the rest of its work, but its manifest must wait for the workers that may still write.
    if (!isWorkDone(job) && job.tasks.some((task) => isLeased(task, now))) return 'working';
  } else {
    if (!job.plan) return job.waiting ? 'waiting' : 'planning';
    if (job.tasks.some(({ done }) => !done)) return 'working';
    if (isPreliminary(job)) return 'planning';
  }
  if (job.conclusion) return 'tidying';
  return awaitsInnerJobs(job) ? 'inner-jobs' : 'reviewing';
}

function awaitsInnerJobs(job: JobRecord): boolean {
  const { innerJobs, stop } = job;
  if (!hasInnerJobs(job)) return false;
  return !innerJobs || Boolean(innerJobs.running?.length) || (!stop && innerJobs.share < 1);
}

/** Whether the job's tasks have left any inner archive to a job of its own. */
export const hasInnerJobs = ({ tasks }: JobRecord): boolean => tasks.some(({ inner }) => inner?.deferred);

/** Whether all tasks of the job's last round are done. */
export const isWorkDone = (job: JobRecord): boolean =>
  isPlanned(job) && !isPreliminary(job) && job.tasks.every(({ done }) => done);

/** The stage that every task has reached. */
export const stageOf = ({ tasks }: JobRecord): number =>
  Math.min(...tasks.map(({ done, stage = 0 }) => (done ? Number.POSITIVE_INFINITY : stage)));
