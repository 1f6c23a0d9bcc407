import { parseMessage, type TaskMessage } from '../jobs/messages.js';
import { isLeased, newLease } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { advance, tasksAfterHop } from '../lifecycle/advance.js';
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
    await advance(services, job, tasksAfterHop(job, task, claimed?.tasks[task]?.stage));
    return undefined;
  });
}
