import { advance, parseMessage, type TaskMessage } from '../jobs/messages.js';
import { isLeased, type JobRecord, newLease, stageOf } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { runHop } from '../tasks/run-hop.js';
import { type QueueHandler, queueHandler } from './consumer.js';
import { KINDS } from './kinds.js';

/** The extract function. It runs one hop of one task, of any kind of job. */
export function extractHandler(shared: Services): QueueHandler {
  return queueHandler(shared, shared.config.queues.tasks, async (services, { body, messageId }, invocation) => {
    const message = parseMessage<TaskMessage>(body);
    const { job: id, kind, plan, task } = message;
    const scratch = new Scratch(services, id, plan);
    const work = KINDS[kind].work(scratch, task);
    const lease = newLease(messageId, services.now() + invocation.getRemainingTimeInMillis());
    const claimed = await services.jobs.claimTask(message, lease);
    const job = claimed?.plan
      ? await runHop(services, invocation, { job: { ...claimed, plan: claimed.plan }, task, scratch }, work)
      : await services.jobs.get(id);
    const state = job?.tasks[task];
    if (job?.plan?.token !== plan || !state) return undefined;
    // Whoever holds the lease needs its own message back if it dies. Any other copy can go.
    if (isLeased(state, services.now())) return state.lease?.messageId === messageId ? 'keep' : undefined;
    const successor = task + job.plan.window;
    const released = releasedTasks(job, claimed?.tasks[task]?.stage);
    await advance(services, job, [task, ...(job.tasks[successor]?.claims === 0 ? [successor] : []), ...released]);
    return undefined;
  });
}

/**
 * The waiting tasks that a hop may have let go on, given the stage at which it began. Those of its own stage were
 * queued with it, but one is queued again, in case the invocation that was to queue them died.
 */
function releasedTasks(job: JobRecord, stageBefore = 0): number[] {
  const now = stageOf(job);
  const waiting = [...job.tasks.entries()].flatMap(([task, { stage, done, lease }]) =>
    stage === now && !done && !lease ? [task] : [],
  );
  return now > stageBefore ? waiting : waiting.slice(-1);
}
