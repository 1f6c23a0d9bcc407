// Plans the job of an inner archive. Nothing of it may be written unless all of it can be, so its tasks run twice: first
// they only check their entries. If anything is wrong, the next plan writes the archive as one ordinary file.
import {
  ArchiveError,
  type ByteSource,
  combineCrc32,
  detect,
  hasArchiveName,
  isLoneFile,
  isNestedArchive,
  type Layout,
  loadFormat,
  NESTED_HEAD_BYTES,
  type ReadContext,
} from '../../archive/index.js';
import { keptWhole } from '../jobs/entries.js';
import { archivePathOf } from '../jobs/placed-entry.js';
import { type PlanFile, readPlanFile, writePlanFile, writeTaskList } from '../jobs/plan-files.js';
import { addWarning } from '../jobs/problems.js';
import { addUsage, sumProgress } from '../jobs/progress.js';
import type { JobRecord, Nesting, Parent, Plan, PlannedJob } from '../jobs/record.js';
import type { Note } from '../jobs/results.js';
import { LineBuffer, Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { fileOf, type NewTasks, planOf } from '../rounds/planning/new-round.js';
import { TaskPlanner, type Tasks } from '../rounds/planning/planner.js';
import { visitResults } from '../rounds/results.js';
import { tasksAfterSurvey } from '../rounds/table.js';
import { ownUsage } from '../tasks/usage.js';
import { meetsOtherEntries } from './merging.js';
import { plannedContext, sourceOf } from './reading.js';
import {
  type Keeping,
  keepingFor,
  keepingForEntry,
  keepingForPlace,
  keepingIfTaken,
  MORE_THAN_ONE_ARCHIVE,
  showsOtherFile,
} from './rules.js';

/** Which of an upload's entries are unpacked too. A compressed archive is, even if its name does not say that it is one. */
export async function nestingOf(
  { config }: Services,
  source: ByteSource,
  layout: Layout,
  context: ReadContext,
): Promise<Nesting | undefined> {
  const { nestedDepth: levels = 0 } = config.settings;
  if (levels === 0) return undefined;
  if (!isLoneFile(layout)) return { levels };
  const reader = await (await loadFormat(layout)).read(source, layout, { ...context, warn: () => {} }, {});
  try {
    const entry = await reader.next();
    if (!entry || hasArchiveName(entry.info.path)) return { levels };
    let head = Buffer.alloc(0);
    for (
      let chunk = await entry.read();
      chunk;
      chunk = head.length < NESTED_HEAD_BYTES ? await entry.read() : undefined
    ) {
      head = Buffer.concat([head, chunk.subarray(0, NESTED_HEAD_BYTES)]);
    }
    return { levels, anyName: await isNestedArchive(entry.info.path, head) };
  } catch (error) {
    // The task that reads the file will report the damage.
    if (!(error instanceof ArchiveError)) throw error;
    return { levels };
  } finally {
    await reader.close();
  }
}

export class InnerPlanner {
  /** What was decoded to tell the format and to read the directory. */
  private discarded = 0;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    private readonly parent: Parent,
    private readonly scratch: Scratch,
    private readonly signal: AbortSignal,
  ) {}

  /** Writes the files of the job's first or next plan. */
  async plan(): Promise<NewTasks> {
    const { plan, tasks } = this.job;
    const next = await (plan ? this.carryOn(plan) : this.begin()).catch((error: unknown) =>
      error instanceof ArchiveError ? this.keepWhole(keepingFor(error)) : Promise.reject(error),
    );
    const decoded = addUsage(ownUsage(plan, sumProgress(tasks)), { entries: 0, bytes: this.discarded });
    return { ...next, plan: { ...next.plan, decoded } };
  }

  private async begin(): Promise<NewTasks> {
    const { services, job, scratch, signal } = this;
    const { info, levels, taken } = this.parent.archive;
    const source = sourceOf(services, job, { signal });
    const file = { options: job.options ?? {}, volumes: [], notes: scratch.planToken };
    const warn: ReadContext['warn'] = (warning) => addWarning(job.warnings, warning);
    const onDiscarded = (bytes: number): void => {
      this.discarded += bytes;
    };
    const context = { ...plannedContext(services, job, file, { signal }), signal, warn, onDiscarded };
    const layout = await detect(source, context);
    job.format = layout.format;
    const keeping = keepingIfTaken(info, layout, taken);
    if (keeping) return this.keepWhole(keeping);
    const nesting = levels > 0 ? { levels, merges: taken.merges } : undefined;
    const sourceBytes = (): number => source.size;
    const archive = { services, job, scratch, notes: scratch, source, sourceBytes, layout, nesting, context };
    const tasks = await (await TaskPlanner.of(archive)).begin();
    return this.store(tasks, { ...file, layout }, { sourceBytes: source.size, nesting });
  }

  private async carryOn(plan: Plan): Promise<NewTasks> {
    const job = { ...this.job, plan };
    const keeping = plan.checks ? await faultOfCheck(this.services, job) : undefined;
    if (keeping) return this.keepWhole(keeping);
    const { info, taken } = this.parent.archive;
    if (plan.checks && taken.merges && (await meetsOtherEntries(this.services, job, this.signal))) {
      return this.keepWhole(keepingForPlace(info));
    }
    const { tasks, file } = await tasksAfterSurvey(this.services, job, this.scratch, this.signal);
    return this.store(tasks, file, plan);
  }

  private async store(
    tasks: Tasks,
    file: Omit<PlanFile, 'duplicates'>,
    before: Parameters<typeof planOf>[1] & Pick<Plan, 'checks'>,
  ): Promise<NewTasks> {
    await tasks.stored;
    if (tasks.fault) return this.keepWhole(keepingFor(tasks.fault));
    if (this.job.warnings.some(showsOtherFile)) return this.keepWhole(MORE_THAN_ONE_ARCHIVE);
    await writePlanFile(this.scratch, { ...file, output: await this.outerOutput(), ...fileOf(tasks) });
    if (before.checks || tasks.surveyBytes !== undefined) return planOf(tasks, before);
    const { plan, taskCount } = planOf({ ...tasks, surveyBytes: before.sourceBytes }, before);
    return { plan: { ...plan, checks: true }, taskCount };
  }

  private async outerOutput(): Promise<PlanFile['output']> {
    const { services, parent } = this;
    const token = (await services.jobs.get(parent.job))?.plan?.token ?? '';
    return (await readPlanFile(new Scratch(services, parent.job, token))).output;
  }

  private async keepWhole(keeping: Keeping): Promise<NewTasks> {
    const { services, job, scratch } = this;
    const { info } = this.parent.archive;
    job.warnings = keeping.warning ? [keeping.warning] : [];
    const whole = keptWhole({ ...info, index: 0 }, keeping, services.config.settings);
    const duplicates = new Uint8Array();
    const file = { layout: { reader: 'whole', format: 'file' }, options: {}, volumes: [], duplicates, whole };
    const output = await this.outerOutput();
    const stored = writeTaskList(scratch, 0, new LineBuffer());
    await Promise.all([stored, writePlanFile(scratch, { ...file, output })]);
    const tasks = { taskCount: 1, ordered: true, entriesTotal: null, bytesTotal: null, duplicates, stored };
    const { plan } = planOf(tasks, { sourceBytes: this.parent.range.length, share: job.plan?.share });
    return { plan: { ...plan, keepsWhole: true }, taskCount: 1 };
  }
}

type Sum = NonNullable<Note['sum']>;

/** The first thing that the check found wrong, in the archive's order. */
async function faultOfCheck(services: Services, job: PlannedJob): Promise<Keeping | undefined> {
  const found = new Map<number, Keeping>();
  const sums = new Map<string, Sum[]>();
  await visitResults(services, job, (result, task) => {
    if (found.has(task)) return;
    if ('entry' in result) {
      // A hard link has no content, so nothing is lost with it.
      const { type, error } = result.entry;
      if (error && type !== 'hardlink') found.set(task, keepingForEntry(archivePathOf(result.entry), error));
    } else if (result.error) found.set(task, keepingFor(result.error));
    else if (result.warning && showsOtherFile(result.warning)) found.set(task, MORE_THAN_ONE_ARCHIVE);
    else if (result.sum && !sums.get(result.sum.of)?.push(result.sum)) sums.set(result.sum.of, [result.sum]);
  });
  if (found.size > 0) return found.get(Math.min(...found.keys()));
  for (const [name, parts] of sums) {
    const crc = parts.sort((a, b) => a.at - b.at).reduce((sum, part) => combineCrc32(sum, part.crc, part.size), 0);
    if (crc === parts[0]?.expected) continue;
    return keepingForEntry(name, {
      code: 'checksum_mismatch',
      message: 'Its CRC-32 is wrong. Ask the sender for a fresh copy.',
    });
  }
  return undefined;
}
