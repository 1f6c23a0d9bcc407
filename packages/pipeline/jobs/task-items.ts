// A job's item holds its tasks' states, and every heartbeat rewrites it. DynamoDB allows one item 1,000 write units a
// second, so a wide job, which runs many tasks at once, keeps their states in several small items instead.
import { inOrder } from '../../archive/index.js';
import { FORMAT_VERSION, type JobRecord, NEW_TASK, type TaskState } from './record.js';
import type { Table } from './table.js';

interface TaskItem {
  tasks: TaskState[];
  updatedAt: number;
}

/**
 * Ten tasks' states take one write unit, and a running task may write three times a second. Within these bounds, the
 * job's own item takes under 400 write units a second, and stays under 50 KB.
 */
const NARROW = { runningTimesTasks: 1024, tasks: 400 };
const TASKS_IN_AN_ITEM = 16;

/** The expiry, in seconds, of an item that only a running job needs. Thirty days are far more than any job runs. */
export const keptUntil = (now: number): number => Math.ceil(now / 1000) + 30 * 86_400;

const itemId = (job: string, plan: string, item: number): string => `tasks#${job}#${plan}#${item}`;

export const taskItemIds = (job: string, plan: string, tasks: number): string[] =>
  Array.from({ length: Math.ceil(tasks / TASKS_IN_AN_ITEM) }, (_, item) => itemId(job, plan, item));

export function isWide(tasks: number, concurrency: number): boolean {
  return Math.min(tasks, concurrency) * tasks > NARROW.runningTimesTasks || tasks > NARROW.tasks;
}

/** The item that holds a task of a wide job, and the task's place in it. */
export function taskItemOf(job: string, plan: string, task: number): { id: string; place: number } {
  return { id: itemId(job, plan, Math.floor(task / TASKS_IN_AN_ITEM)), place: task % TASKS_IN_AN_ITEM };
}

export async function createTaskItems(table: Table, ids: string[], now: number): Promise<void> {
  const tasks = Array.from({ length: TASKS_IN_AN_ITEM }, () => NEW_TASK);
  const item = { v: FORMAT_VERSION, tasks, updatedAt: now, expiresAt: keptUntil(now) };
  const create = (id: string): Promise<boolean> => table.put({ ...item, id }, 'attribute_not_exists(#id)');
  for await (const _ of inOrder(ids, create));
}

/**
 * The job with its tasks' states. They are read after the job's own item, so a reader that sees the job stopped also
 * sees every lease that was taken before that.
 */
export async function withTasks<Job extends JobRecord | undefined>(table: Table, job: Job): Promise<Job> {
  if (!job?.plan?.wideTasks || job.outcome) return job;
  const { token, wideTasks } = job.plan;
  const items = await table.getMany<TaskItem>(taskItemIds(job.id, token, wideTasks));

  const tasks = Array.from({ length: wideTasks }, (_, task) => {
    const { id, place } = taskItemOf(job.id, token, task);
    return items.get(id)?.tasks[place] ?? NEW_TASK;
  });
  return { ...job, tasks, updatedAt: Math.max(job.updatedAt, ...[...items.values()].map((item) => item.updatedAt)) };
}
