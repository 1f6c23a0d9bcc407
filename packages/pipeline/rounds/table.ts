import type { ReadContext } from '../../archive/index.js';
import { type PlanFile, readPlanFile } from '../jobs/plan-files.js';
import { addWarning } from '../jobs/problems.js';
import { isPreliminary, NO_TOTALS, type PlannedJob } from '../jobs/record.js';
import { Scratch, scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { isWorkDone } from '../lifecycle/next.js';
import { plannedContext, sourceOf } from '../nested/reading.js';
import { JobError } from '../runtime/errors.js';
import { closePack } from './pack/round.js';
import { TaskPlanner, type Tasks } from './planning/planner.js';
import { visitResults } from './results.js';
import type { Closing } from './round.js';

/** Joins the notes of a job's survey, and writes the lists of its next tasks to `scratch`. */
export async function tasksAfterSurvey(
  services: Services,
  job: PlannedJob,
  scratch: Scratch,
  signal: AbortSignal,
): Promise<{ tasks: Tasks; file: PlanFile }> {
  const unsplit = new Map<string, string>();
  const [file] = await Promise.all([
    readPlanFile(scratchOf(services, job)),
    visitResults(services, job, (result) => {
      if ('unsplit' in result && result.unsplit) unsplit.set(result.unsplit.stream, result.unsplit.why);
    }),
  ]);
  const { layout, streams = [] } = file;
  const { sourceBytes, nesting, checks } = job.plan;
  const warn: ReadContext['warn'] = (warning) => addWarning(job.warnings, warning);
  const planner = await TaskPlanner.of({
    services,
    job,
    scratch,
    notes: new Scratch(services, job.id, file.notes ?? ''),
    source: sourceOf(services, job, { signal }),
    sourceBytes: () => sourceBytes,
    layout,
    nesting,
    context: { ...plannedContext(services, job, file, { signal }), signal, warn },
  });
  const planning = checks ? planner.again(streams) : planner.carryOn(streams, unsplit);
  const tasks = await planning.catch((error: unknown): Tasks => {
    // One task needs no listing, and can hand over to the next invocation as often as it must.
    const isOutOfTime = signal.reason instanceof JobError;
    if (!isOutOfTime || streams.some(({ entry }) => entry)) throw error;
    planner.logUnsplit('the planner ran out of time');
    return planner.inOrder();
  });
  return { tasks, file };
}

export async function closeRound(services: Services, job: PlannedJob): Promise<Closing> {
  if (job.kind === 'pack') return closePack(services, job);
  return { isComplete: isWorkDone(job), totals: isPreliminary(job) ? undefined : NO_TOTALS };
}
