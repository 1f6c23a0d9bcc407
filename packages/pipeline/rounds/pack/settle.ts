import { type JobRecord, NO_TOTALS, type Settlement } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { isWorkDone } from '../../lifecycle/next.js';
import { abortOwnUploads } from '../../output/ownership.js';
import { ownerOfDestination } from '../../output/packed-archive.js';
import { isDenied } from '../../runtime/errors.js';

/** A pack that stopped has written nothing, so it gets no manifest. */
export async function settlePack(services: Services, job: JobRecord): Promise<Settlement> {
  const complete = await closePack(services, job);
  return { complete, totals: complete ? { ...NO_TOTALS, packed: 0 } : undefined };
}

/** Aborts what a pack job has left open, and tells whether its archive exists. */
async function closePack(services: Services, job: JobRecord): Promise<boolean> {
  const done = isWorkDone(job);
  if (!job.plan) return false;
  try {
    await abortOwnUploads(services, job);
    // The last invocation may have died between making the archive and saying so.
    return done || (await ownerOfDestination(services, job)) === 'ours';
  } catch (error) {
    if (!isDenied(error)) throw error;
    return done;
  }
}
