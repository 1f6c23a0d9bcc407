import { type JobRecord, NO_TOTALS, type Plan } from '../../jobs/record.js';
import type { JobAtWork, Services } from '../../jobs/services.js';
import { advance } from '../../lifecycle/advance.js';
import { isWorkDone } from '../../lifecycle/next.js';
import { abortOwnUploads } from '../../output/ownership.js';
import { ownerOfDestination } from '../../output/packed-archive.js';
import { unlessDenied } from '../../runtime/errors.js';
import type { Closing, Round } from '../round.js';

/** A pack is one task. It lists the prefix itself, because millions of keys take longer than a planner has. */
const PLAN: Plan = {
  token: 'pack',
  listed: false,
  ordered: false,
  window: 1,
  entriesTotal: null,
  bytesTotal: null,
  sourceBytes: 0,
};

/** The only round of a pack job. */
export const pack: Round = {
  isOf: ({ kind }) => kind === 'pack',
  // The archive writers load only when a pack job arrives.
  work: async (hop) => (await import('./work.js')).packHop(hop),
  close: closePack,
};

export function planPack({ services, job }: JobAtWork): Promise<JobRecord | undefined> {
  return services.jobs.setPlan(job, 'packing', PLAN, 1);
}

/** Queues a new pack job's task, and gives the job as it then is. Safe to repeat. */
export async function startPack(services: Services, created: JobRecord): Promise<JobRecord> {
  const planned = created.plan ? created : await planPack({ services, job: created });
  const job = planned ?? (await services.jobs.get(created.id));
  if (job?.tasks[0]?.claims === 0) await advance(services, job, [0]);
  return job ?? created;
}

/** Aborts the uploads that the job has left open. A pack that stopped has written nothing, so it gets no manifest. */
async function closePack(services: Services, job: JobRecord): Promise<Closing> {
  let isComplete = isWorkDone(job);
  try {
    await abortOwnUploads(services, job);
    // The last invocation may have died between making the archive and saying so.
    isComplete ||= (await ownerOfDestination(services, job)) === 'ours';
  } catch (error) {
    unlessDenied(error);
  }
  return { isComplete, totals: isComplete ? { ...NO_TOTALS, packed: 0 } : undefined };
}
