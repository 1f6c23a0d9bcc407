// What the job's item and the plan's file say of the tasks that the planner has decided on.
import type { PlanFile, SplitPlan } from '../../jobs/plan-files.js';
import type { Plan } from '../../jobs/record.js';
import type { Tasks } from './planner.js';

export interface NewTasks {
  plan: Omit<Plan, 'token' | 'window'>;
  taskCount: number;
}

/** The stretch of the job's progress that a survey covers, as a share of what is left. */
const SURVEY_SHARE = 0.2;
/** The share that is left for the jobs of inner archives, if the plan has no list that tells of them. */
const UNKNOWN_INNER_SHARE = 0.2;

/** `before` is the plan that the job has so far, or for a new job what all its plans share. */
export function planOf(
  {
    ordered,
    entriesTotal,
    bytesTotal,
    surveyBytes,
    uncountedBytes,
    deferredBytes = 0,
    taskCount,
    reachedEnd = false,
  }: Tasks,
  { sourceBytes, nesting, share, isLoneFile }: Pick<Plan, 'sourceBytes' | 'nesting' | 'share' | 'isLoneFile'>,
): NewTasks {
  const listed = entriesTotal !== null;
  const innerShare = listed ? deferredBytes / (deferredBytes + (bytesTotal || sourceBytes)) : UNKNOWN_INNER_SHARE;
  const ownShare = surveyBytes !== undefined ? SURVEY_SHARE : nesting ? 1 - innerShare : 1;
  const from = share?.[1] ?? 0;
  const plan: NewTasks['plan'] = {
    listed,
    ordered,
    entriesTotal,
    bytesTotal,
    sourceBytes,
    surveyBytes,
    nesting,
    reachedEnd,
  };
  if (uncountedBytes) plan.uncountedBytes = uncountedBytes;
  if (isLoneFile) plan.isLoneFile = true;
  if (from > 0 || ownShare < 1) plan.share = [from, from + (1 - from) * ownShare];
  return { plan, taskCount };
}

export function fileOf(tasks: Tasks): SplitPlan & Pick<PlanFile, 'duplicates' | 'landings'> {
  const { duplicates, landings, streams, fault, taskStarts } = tasks;
  return { duplicates, landings, streams, fault, taskStarts };
}
