// What goes into the planning of a round, and how the outcome is stored.
import { randomUUID } from 'node:crypto';
import { detect, isLoneFile, type ReadContext } from '../../../archive/index.js';
import type { Source } from '../../intake/source.js';
import {
  type ArchivePlan,
  type PlanFile,
  type PlannedStream,
  type RoundPlan,
  type UploadOptions,
  writeTaskList,
} from '../../jobs/plan-files.js';
import { addWarning } from '../../jobs/problems.js';
import type { JobRecord, Plan } from '../../jobs/record.js';
import { LineBuffer, Scratch } from '../../jobs/scratch.js';
import type { JobAtWork, Services } from '../../jobs/services.js';
import { awaitedLater } from '../../runtime/work-pool.js';
import { contextOf, type Reading } from '../reading/reading.js';

/** The planner fills in the `format` and the `warnings` of `job`. */
export interface PlanBase extends JobAtWork {
  /** The folder of the plan that is being made. */
  scratch: Scratch;
  signal: AbortSignal;
}

export interface Planning extends PlanBase {
  source: Source;
  reading: Reading;
  context: ReadContext;
  archive: ArchivePlan;
  /** The streams that the job's previous round split. */
  streams?: PlannedStream[] | undefined;
}

/** The tasks that a round asks for. */
export interface Tasks {
  count: number;
  plan: Omit<Plan, 'token' | 'window' | 'sourceBytes'>;
  file: RoundPlan;
  /** Resolves when the tasks' lists are stored. */
  stored?: Promise<void>;
  /** If the tasks have lists: the size of the entries that will get jobs of their own. */
  deferredBytes?: number;
}

export interface NewRound extends Tasks {
  plan: Omit<Plan, 'token' | 'window'>;
  file: PlanFile;
}

/** The share of the job's remaining progress that a round covers if it only reads. */
const PRELIMINARY_SHARE = 0.2;

/** Each plan has a folder of its own, so that two planners never mix their files. */
export function newPlanBase(services: Services, job: JobRecord, signal: AbortSignal): PlanBase {
  return { services, job, signal, scratch: new Scratch(services, job.id, randomUUID().slice(0, 8)) };
}

export function planningContext(base: PlanBase, source: Source, options: UploadOptions, reading: Reading): ReadContext {
  const warn: ReadContext['warn'] = (warning) => addWarning(base.job.warnings, warning);
  return { ...contextOf(base, options, reading), signal: base.signal, openVolume: source.openVolume, warn };
}

/** Tells the archive's format, for a job's first plan. */
export async function recognise(known: Omit<Planning, 'archive'>, options: UploadOptions): Promise<Planning> {
  const layout = await detect(known.source.first, known.context);
  known.job.format = layout.format;
  return { ...known, archive: { layout, options, volumes: [], notes: known.scratch.planToken } };
}

/** Tasks that have no lists of entries. */
export const unlistedTasks = (count: number, plan: Partial<Plan>, file?: Partial<RoundPlan>): Tasks => ({
  count,
  plan: { listed: false, ordered: false, entriesTotal: null, bytesTotal: null, reachedEnd: false, ...plan },
  file: { duplicates: new Uint8Array(), ...file },
});

/** One task that reads the whole archive in order. */
export const oneTask = (scratch: Scratch, plan?: Partial<Plan>, file?: Partial<RoundPlan>): Tasks => ({
  ...unlistedTasks(1, { ordered: true, ...plan }, file),
  stored: awaitedLater(writeTaskList(scratch, 0, new LineBuffer())),
});

/** Adds to a round's tasks what every plan stores. */
export function newRound({ job, source, reading, archive }: Omit<Planning, 'context'>, tasks: Tasks): NewRound {
  const { surveyBytes, bytesTotal } = tasks.plan;
  const sourceBytes = source.size();
  const innerShare = reading.inner?.shareOf(tasks.deferredBytes, bytesTotal || sourceBytes) ?? 0;
  const ownShare = surveyBytes === undefined ? 1 - innerShare : PRELIMINARY_SHARE;
  const from = job.plan?.share?.[1] ?? 0;
  const plan: NewRound['plan'] = { ...tasks.plan, ...reading.inner?.planFields, sourceBytes };
  if (isLoneFile(archive.layout)) plan.isLoneFile = true;
  if (from > 0 || ownShare < 1) plan.share = [from, from + (1 - from) * ownShare];
  return { ...tasks, plan, file: { ...archive, ...tasks.file } };
}

/** Gives the job its new plan, whose files must be stored by now. Gives undefined if the job has moved on. */
export function startRound({ services, job, scratch }: PlanBase, round: NewRound): Promise<JobRecord | undefined> {
  const plan = { ...round.plan, token: scratch.planToken, window: 2 * services.config.settings.concurrency };
  return services.jobs.setPlan(job, 'extracting', plan, round.count);
}
