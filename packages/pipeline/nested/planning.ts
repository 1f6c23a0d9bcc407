import { pinnedSource } from '../intake/source.js';
import { readPlanFile, writePlanFile } from '../jobs/plan-files.js';
import { addUsage, NO_USAGE, sumProgress, type Usage } from '../jobs/progress.js';
import type { JobRecord } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import {
  type NewRound,
  newRound,
  oneTask,
  type PlanBase,
  planningContext,
  recognise,
  startRound,
} from '../rounds/planning/new-round.js';
import { planLaterRound, planRound } from '../rounds/table.js';
import { readingOf } from './reading.js';
import {
  type Keeping,
  keepingAfter,
  keepingFor,
  keptWhole,
  MORE_THAN_ONE_ARCHIVE,
  requireFreePlace,
  showsOtherFile,
} from './rules.js';
import { parentOf, signIn } from './tree.js';
import { archiveUsage } from './usage.js';

/** Gives an inner job its first or next round. If the archive cannot be unpacked, that round writes it as one file. */
export async function planInnerJob(base: PlanBase): Promise<JobRecord | undefined> {
  const { services, job } = base;
  if (!(await signIn(services, job))) return services.jobs.stop(job.id, null);

  /** What was decoded to tell the format and to read the directory. */
  const discarded = { ...NO_USAGE };
  const outcome = await planUnpacking(base, discarded).catch(keepingAfter);
  const outer = await services.jobs.get(parentOf(job).job);
  const { output } = await readPlanFile(new Scratch(services, parentOf(job).job, outer?.plan?.token ?? ''));
  const round = 'plan' in outcome ? outcome : keepWhole(base, outcome);
  await Promise.all([round.stored, writePlanFile(base.scratch, { ...round.file, output })]);
  round.plan.decoded = addUsage(archiveUsage(job.plan, sumProgress(job.tasks)), discarded);
  return startRound(base, round);
}

async function planUnpacking(base: PlanBase, discarded: Usage): Promise<NewRound | Keeping> {
  const { services, job } = base;
  const round = await (job.plan ? planLaterRound(base, readingOf(services, job)) : planFirstRound(base, discarded));
  await round.stored;
  if (round.file.fault) return keepingFor(round.file.fault);
  return job.warnings.some(showsOtherFile) ? MORE_THAN_ONE_ARCHIVE : round;
}

async function planFirstRound(base: PlanBase, discarded: Usage): Promise<NewRound> {
  const { services, job, signal } = base;
  const { info, levels, taken } = parentOf(job).archive;
  const options = job.options ?? {};
  const source = pinnedSource(base, [], { signal });
  const reading = readingOf(services, job, levels > 0 ? { levels, merges: taken.merges } : undefined);
  const onDiscarded = (bytes: number): void => {
    discarded.bytes += bytes;
  };
  const context = { ...planningContext(base, source, options, reading), onDiscarded };
  const planning = await recognise({ ...base, source, reading, context }, options);
  requireFreePlace(info, planning.archive.layout, taken);
  return planRound(planning);
}

function keepWhole(base: PlanBase, keeping: Keeping): NewRound {
  const { services, job, scratch } = base;
  job.warnings = keeping.warning ? [keeping.warning] : [];
  const whole = keptWhole({ ...parentOf(job).archive.info, index: 0 }, keeping, services.config.settings);
  const archive = { layout: { reader: 'whole', format: 'file' }, options: {}, volumes: [] };
  const tasks = oneTask(scratch, { keepsWhole: true }, { whole });
  return newRound({ ...base, archive, source: pinnedSource(base, [], {}), reading: {} }, tasks);
}
