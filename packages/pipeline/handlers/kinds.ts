import type { JobRecord } from '../jobs/record.js';
import type { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { planPack } from '../rounds/pack/round.js';
import { prepareSurvey } from '../rounds/survey/work.js';
import { prepareExtraction } from '../rounds/write/round.js';
import type { TaskWork } from '../tasks/hop.js';
import { planExtraction } from './plan-upload.js';

/** How a kind of job is planned, worked and settled. Leases, hand-offs, the manifest and the event are common to all. */
export interface JobKind {
  /** Gives a new job its tasks. Gives the job as it then is, or undefined if it has moved on. */
  plan(services: Services, job: JobRecord, signal: AbortSignal): Promise<JobRecord | undefined>;
  /** Is called while the task is still being claimed, so that it can start to fetch its inputs. */
  work(scratch: Scratch, task: number): TaskWork;
}

/** The archive writers load only when a pack job arrives. */
const preparePack = (): TaskWork => async (hop) => (await import('../rounds/pack/work.js')).pack(hop);

export const KINDS: Record<JobRecord['kind'], JobKind> & { survey: Pick<JobKind, 'work'> } = {
  extract: { plan: planExtraction, work: prepareExtraction },
  pack: { plan: planPack, work: preparePack },
  // A kind of task only. An extract job's planner may ask for rounds of it before the real work.
  survey: { work: prepareSurvey },
};
