import { announceEnd } from '../finish/end.js';
import { finishJob } from '../finish/finisher.js';
import { parseMessage } from '../jobs/messages.js';
import type { Services } from '../jobs/services.js';
import { next } from '../lifecycle/next.js';
import { type QueueHandler, queueHandler } from './consumer.js';
import { KINDS } from './kinds.js';

/** The finish function. It writes a job's manifest, records its end and sends its event. */
export function finishHandler(shared: Services): QueueHandler {
  return queueHandler(shared, shared.config.queues.finish, async (services, { body, messageId }, invocation) => {
    const job = await services.jobs.get(parseMessage(body).job);
    if (!job) return undefined;
    const { phase, queue } = next(job, services.now());
    // An ended job may still have to wake the jobs that wait for it.
    if (phase === 'publishing' || phase === 'ended') return void (await announceEnd(services, job));
    // The last task to end sends another message.
    if (queue !== 'finish') return undefined;
    return finishJob(services, job, { messageId, invocation, settle: KINDS[job.kind].settle });
  });
}
