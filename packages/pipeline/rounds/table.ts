import { pinnedSource } from '../intake/source.js';
import { readPlanFile } from '../jobs/plan-files.js';
import { isPlanned, type PlannedJob } from '../jobs/record.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { JobError } from '../runtime/errors.js';
import { check } from './check/round.js';
import { pack } from './pack/round.js';
import { type NewRound, newRound, type PlanBase, type Planning, planningContext } from './planning/new-round.js';
import { Planner } from './planning/planner.js';
import type { Reading } from './reading/reading.js';
import type { Closing, Round } from './round.js';
import { survey } from './survey/round.js';
import { write } from './write/round.js';

/** Every kind of round. A job goes through those that it needs, in this order. */
const ROUNDS: Round[] = [survey, check, write, pack];

export function roundOf(job: PlannedJob): Round {
  const round = ROUNDS.find(({ isOf }) => isOf(job));
  if (!round) throw new Error(`This release does not know the plan of job ${job.id}.`);
  return round;
}

/** A job that was stopped before its last round has written nothing, and gets no manifest. */
export const closeRound = async (services: Services, job: PlannedJob): Promise<Closing> =>
  (await roundOf(job).close?.(services, job)) ?? { isComplete: false };

/** Joins the round that has just ended, if there is one, and writes the lists of the first round that the job needs. */
export async function planRound(planning: Planning): Promise<NewRound> {
  const { job, signal, streams = [] } = planning;
  const planner = await Planner.of(planning);
  const firstNeeded = async (): Promise<NewRound> => {
    for (const { plan } of ROUNDS) {
      const tasks = await plan?.(planner);
      if (tasks) return newRound(planning, tasks);
    }
    throw new Error('No round took the job.');
  };
  if (!isPlanned(job)) return firstNeeded();
  await roundOf(job).join?.(planner);
  return firstNeeded().catch((error: unknown) => {
    // One task needs no listing, and can hand over to the next invocation as often as it must.
    const isOutOfTime = signal.reason instanceof JobError;
    if (!isOutOfTime || streams.some(({ entry }) => entry)) throw error;
    planner.readInOrder('the planner ran out of time');
    return firstNeeded();
  });
}

/** As `planRound`, for a job whose earlier plan says what its archive is. */
export async function planLaterRound(base: PlanBase, reading: Reading): Promise<NewRound> {
  const { services, job, signal } = base;
  const { duplicates, landings, fault, taskStarts, streams, ...archive } = await readPlanFile(scratchOf(services, job));
  const source = pinnedSource(base, archive.volumes, { signal });
  const context = planningContext(base, source, archive.options, reading);
  return planRound({ ...base, source, reading, context, archive, streams });
}
