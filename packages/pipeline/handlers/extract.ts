import { parseMessage, type TaskMessage } from '../jobs/messages.js';
import { fetchTaskFiles } from '../jobs/plan-files.js';
import { isLeased, isPlanned, newLease } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { advance, tasksAfterHop } from '../lifecycle/advance.js';
import { readingOf } from '../nested/reading.js';
import { watchTree } from '../nested/usage.js';
import { roundOf } from '../rounds/table.js';
import type { Hop, HopEnd } from '../tasks/hop.js';
import { HopRun } from '../tasks/run-hop.js';
import { type QueueHandler, queueHandler } from './consumer.js';

/** The extract function. It runs one hop of one task, of any round. */
export function extractHandler(shared: Services): QueueHandler {
  return queueHandler(shared, shared.config.queues.tasks, async (services, { body, messageId }, invocation) => {
    const message = parseMessage<TaskMessage>(body);
    const { job: id, plan, task } = message;
    const scratch = new Scratch(services, id, plan);
    const files = fetchTaskFiles(scratch, message);
    const work = (hop: Hop): Promise<HopEnd> => roundOf(hop.job).work(hop, files, readingOf(hop.services, hop.job));
    const lease = newLease(messageId, services.now() + invocation.getRemainingTimeInMillis());
    const claimed = await services.jobs.claimTask(message, lease);
    const job =
      claimed && isPlanned(claimed)
        ? await new HopRun(services, invocation, { job: claimed, task, scratch, work, watchUsage: watchTree }).run()
        : await services.jobs.get(id);
    const state = job?.tasks[task];
    if (job?.plan?.token !== plan || !state) return undefined;
    // The lease's holder needs its own message back if it dies. Any other copy can go.
    if (isLeased(state, services.now())) return state.lease?.messageId === messageId ? 'keep' : undefined;
    await advance(services, job, tasksAfterHop(job, task, claimed?.tasks[task]?.stage));
    return undefined;
  });
}
