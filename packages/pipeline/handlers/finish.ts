import { announceEnd } from '../finish/end.js';
import { Finisher, needsLease } from '../finish/finisher.js';
import { parseMessage } from '../jobs/messages.js';
import { isLeased, newLease } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { next } from '../lifecycle/next.js';
import type { Invocation } from '../runtime/runtime.js';
import { type Handling, type QueueHandler, queueHandler } from './consumer.js';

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
    if (needsLease(job)) return finishAlone(services, job.id, messageId, invocation);
    return void (await new Finisher(services, job).run(invocation));
  });
}

async function finishAlone(
  services: Services,
  id: string,
  messageId: string,
  invocation: Invocation,
): Promise<Handling> {
  const { jobs, now } = services;
  const lease = newLease(messageId, now() + invocation.getRemainingTimeInMillis());
  const claimed = await jobs.claimFinish(id, lease);
  if (!claimed) {
    const current = await jobs.get(id);
    if (!current || current.outcome) return undefined;
    // The lease's holder needs its own message back if it dies. Any other copy can go.
    return isLeased(current, now()) && current.lease?.messageId !== messageId ? undefined : 'keep';
  }
  try {
    return void (await new Finisher(services, claimed).run(invocation));
  } catch (error) {
    await jobs.releaseFinish(id, lease.holder);
    throw error;
  }
}
