// Sends the messages that move a job on. Only the plan's `window` of tasks is queued at first, and each of those queues
// one more after its first hop, so that a large job cannot starve a small one.
import type { Problem } from '../../contract/index.js';
import { queueJob, queueTasks } from '../jobs/messages.js';
import { isPlanned, type JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { next, stageOf } from './next.js';

/** Sends the message that the job needs next. If it needs workers, only those of `tasks` are queued. Safe to repeat. */
export async function advance(services: Services, job: JobRecord, tasks: number[] = []): Promise<void> {
  const { phase, queue, idleTasks } = next(job, services.now());
  if (queue === 'tasks') {
    const idle = new Set(idleTasks);
    const due = [...new Set(tasks)].filter((task) => idle.has(task));
    if (isPlanned(job) && due.length > 0) await queueTasks(services, job, due);
  }
  // A job with no plan has had the planner's turn, and whatever it waits for will wake it.
  if (queue === 'intake' && isPlanned(job)) await queueJob(services, queue, job.id);
  // The function that ends a job also sends its event.
  if (queue === 'finish' && phase !== 'publishing') await queueJob(services, queue, job.id);
}

/** Asks a job's tasks to stop. The finisher then lists what they wrote, and sends the event. */
export async function stopJob(services: Services, id: string, error: Problem | null): Promise<JobRecord | undefined> {
  const stopped = await services.jobs.stop(id, error);
  if (stopped) await advance(services, stopped);
  return stopped;
}

export const firstTasks = ({ tasks, plan }: JobRecord): number[] => [...tasks.keys()].slice(0, plan?.window);

/** The task that this task queues after its first hop. */
export const successorOf = ({ plan }: JobRecord, task: number): number => task + (plan?.window ?? 0);

export const neverClaimed = (job: JobRecord, tasks: number[]): number[] =>
  tasks.filter((task) => job.tasks[task]?.claims === 0);

/** All tasks that should have been queued by now. */
export const tasksInWindow = ({ tasks, plan }: JobRecord): number[] =>
  [...tasks.keys()].filter((task) => tasks[task - (plan?.window ?? 0)]?.claims !== 0);

/** The tasks to queue after a hop that began at `stageBefore`: its own task, the successor, and those that waited for it. */
export function tasksAfterHop(job: JobRecord, task: number, stageBefore = 0): number[] {
  const reached = stageOf(job);
  const waiting = job.tasks.flatMap(({ stage, done, lease }, other) =>
    stage === reached && !done && !lease ? [other] : [],
  );
  // Tasks of the hop's own stage are queued already. One is queued again, in case whoever was to queue them died.
  const released = reached > stageBefore ? waiting : waiting.slice(-1);
  return [task, ...neverClaimed(job, [successorOf(job, task)]), ...released];
}
