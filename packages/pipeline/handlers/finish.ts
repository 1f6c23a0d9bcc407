import { announceEnd } from '../finish/end.js';
import { finishJob } from '../finish/finisher.js';
import { parseMessage } from '../jobs/messages.js';
import { isReadyToFinish } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { type QueueHandler, queueHandler } from './consumer.js';
import { KINDS } from './kinds.js';

/** The finish function. It writes a job's manifest, records its end and sends its event. */
export function finishHandler(shared: Services): QueueHandler {
  return queueHandler(shared, shared.config.queues.finish, async (services, { body, messageId }, invocation) => {
    const job = await services.jobs.get(parseMessage(body).job);
    if (job?.outcome) return void (await announceEnd(services, job));
    // If a task still runs, it asks again when it ends.
    if (!job || !isReadyToFinish(job, services.now())) return undefined;
    return finishJob(services, job, { messageId, invocation, settle: KINDS[job.kind].settle });
  });
}
