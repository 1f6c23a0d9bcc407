import type { FinalState, JobState, Problem, Settings } from '../../contract/index.js';
import type { Runtime } from '../runtime/runtime.js';
import { clip } from './problems.js';
import {
  type Conclusion,
  deriveId,
  FORMAT_VERSION,
  type JobRecord,
  type LeaseRecord,
  NEW_TASK,
  type NewJob,
  type Outcome,
  type Plan,
  type PlannedJob,
  type TaskState,
  type Waiting,
} from './record.js';
import { EXISTS, type IndexQuery, Table } from './table.js';
import { createTaskItems, isWide, keptUntil, taskItemIds, taskItemOf, withTasks } from './task-items.js';

const RUNNING = 'attribute_exists(#id) AND attribute_not_exists(#outcome)';
export const NOT_STOPPED = `${RUNNING} AND attribute_not_exists(#stop)`;
const PLANNING = `${NOT_STOPPED} AND attribute_not_exists(#plan)`;

/** The same holder may claim twice, because the SDK repeats a request whose answer was lost. */
const isFree = (lease: string): string =>
  `(attribute_not_exists(${lease}) OR ${lease}.#until <= :now OR ${lease}.#holder = :holder)`;

/** The one value of the partition keys of the indexes `all` and `unpublished`. */
export const EVERY_JOB = 'job';

export const keyHash = (key: string): string => deriveId('key', key);

/** One task of one of a job's plans. */
export interface TaskAddress {
  job: string;
  /** The plan's token. */
  plan: string;
  task: number;
  /** Whether its state is in an item of its own. */
  wide?: boolean | undefined;
}

export interface JobList {
  jobs: JobRecord[];
  /** Present if more may follow. */
  after: string | undefined;
}

/** Every change to a job. Each is one conditional update, and gives undefined if the job has moved on. */
export class JobStore {
  readonly table: Table;
  private readonly settings: Settings;
  private readonly now: () => number;

  constructor({ dynamo, config, now }: Runtime) {
    this.table = new Table(dynamo, config.table);
    [this.settings, this.now] = [config.settings, now];
  }

  async get(id: string): Promise<JobRecord | undefined> {
    return withTasks(this.table, await this.table.get<JobRecord>(id));
  }

  async getMany(ids: string[]): Promise<JobRecord[]> {
    const found = await this.table.getMany<JobRecord>(ids);
    return Promise.all(ids.flatMap((id) => found.get(id) ?? []).map((job) => withTasks(this.table, job)));
  }

  async list(query: IndexQuery): Promise<JobList> {
    const sortKeys = await this.table.query({ ...query, limit: query.limit + 1 });
    const page = sortKeys.slice(0, query.limit);
    const jobs = await this.getMany(page.map((key) => key.slice(key.indexOf('#') + 1)));
    return { jobs, after: sortKeys.length > query.limit ? page.at(-1) : undefined };
  }

  /** The newest jobs of an uploaded key. */
  async ofKey(key: string, limit: number): Promise<JobRecord[]> {
    return (await this.list({ index: 'byKey', value: keyHash(key), newestFirst: true, limit })).jobs;
  }

  /** The new job, or the one that already has its id. */
  async create(job: NewJob): Promise<JobRecord> {
    const now = this.now();
    const times = { createdAt: now, updatedAt: now };
    const record: JobRecord = { v: FORMAT_VERSION, ...job, state: 'planning', tasks: [], warnings: [], ...times };
    // A job gets its expiry only when it ends, so that a long job cannot vanish without an event.
    const indexed = {
      // Only the sweep needs to find the job of an inner archive.
      ...(!job.parent && { listed: EVERY_JOB, keyHash: keyHash(job.source.key) }),
      created: `${new Date(now).toISOString()}#${job.id}`,
    };
    if (await this.table.put({ ...record, ...indexed }, 'attribute_not_exists(#id)')) return record;
    const existing = await this.get(job.id);
    if (!existing) throw new Error(`Job ${job.id} expired while it was being read.`);
    return existing;
  }

  noteUpload(id: string, upload: string): Promise<JobRecord | undefined> {
    return this.change(id, '#source.#upload = :upload', RUNNING, { upload });
  }

  park(id: string, waiting: Waiting): Promise<JobRecord | undefined> {
    return this.change(id, '#waiting = :waiting', PLANNING, { waiting });
  }

  async keepWaiting(id: string, lookAgainAt: number): Promise<void> {
    await this.change(id, '#waiting.#lookAgainAt = :lookAgainAt', PLANNING, { lookAgainAt });
  }

  /** Lets one planner make the next attempt for a job that waits for a volume. */
  beginAttempt({ id, waiting }: JobRecord, tried: number): Promise<JobRecord | undefined> {
    const notBegun = '(attribute_not_exists(#waiting.#attemptAt) OR #waiting.#attemptAt = :before)';
    const change = '#waiting.#tried = :tried, #waiting.#attemptAt = :now';
    return this.change(id, change, `${PLANNING} AND ${notBegun}`, { tried, before: waiting?.attemptAt ?? 0 });
  }

  /** Gives the job its first plan, or replaces the one that it had when it was read. */
  async setPlan(job: JobRecord, state: JobState, plan: Plan, taskCount: number): Promise<JobRecord | undefined> {
    const wide = isWide(taskCount, this.settings.concurrency);
    if (wide) await createTaskItems(this.table, taskItemIds(job.id, plan.token, taskCount), this.now());
    const change = '#plan = :plan, #tasks = :tasks, #state = :state, #format = :format, #warnings = :warnings';
    return this.change(job.id, change, hasSamePlan(job), {
      plan: wide ? { ...plan, wideTasks: taskCount } : plan,
      tasks: Array.from({ length: wide ? 0 : taskCount }, () => NEW_TASK),
      state,
      format: job.format,
      warnings: job.warnings,
      token: job.plan?.token,
    });
  }

  /** Notes what the sweep did or saw. It is not a sign of life, so it leaves `updatedAt` alone. */
  async noteSweep(id: string, what: 'resentAt' | 'queuedAt'): Promise<void> {
    await this.table.update(id, `SET #${what} = :now`, RUNNING, { now: this.now() });
  }

  /** For a job whose totals are known only once its task has listed the entries. */
  setTotals(id: string, entries: number, bytes: number): Promise<JobRecord | undefined> {
    return this.change(id, '#plan.#entriesTotal = :entries, #plan.#bytesTotal = :bytes', RUNNING, { entries, bytes });
  }

  /** Stops a job in place of giving it a plan, and keeps what the planner learnt. */
  refuse(job: JobRecord, error: Problem): Promise<JobRecord | undefined> {
    const { id, format, warnings, plan } = job;
    const change = '#stop = :stop, #format = :format, #warnings = :warnings';
    const stop = { error: clip(error) };
    return this.change(id, change, hasSamePlan(job), { stop, format, warnings, token: plan?.token });
  }

  /** Asks all tasks to stop. The first reason stays. */
  stop(id: string, error: Problem | null): Promise<JobRecord | undefined> {
    return this.change(id, '#stop = if_not_exists(#stop, :stop)', RUNNING, { stop: { error: error && clip(error) } });
  }

  async claimTask(address: TaskAddress, lease: LeaseRecord): Promise<JobRecord | undefined> {
    const { at, id } = pathOf(address);
    const change = `${at}.#lease = :lease, ${at}.#claims = ${at}.#claims + :one`;
    const isOpen = `attribute_exists(${at}) AND attribute_not_exists(${at}.#done) AND ${isFree(`${at}.#lease`)}`;
    const values = { lease, holder: lease.holder, one: 1, token: address.plan };
    if (!address.wide) return this.change(id, change, `${NOT_STOPPED} AND #plan.#token = :token AND ${isOpen}`, values);

    if (!(await this.change(id, change, isOpen, values))) return undefined;
    // The task's item cannot tell that the job has been stopped, so the claim is taken back if it has.
    const job = await this.get(address.job);
    if (job && !job.stop && !job.outcome) return job;
    const undo = `SET ${at}.#claims = ${at}.#claims - :one REMOVE ${at}.#lease`;
    await this.table.update(id, undo, `${at}.#lease.#holder = :holder`, values);
    return undefined;
  }

  /** Only the lease's holder may change a task. A state without a lease gives the lease up. */
  async setTask(address: TaskAddress, holder: string, state: TaskState): Promise<JobRecord | undefined> {
    const { at, id } = pathOf(address);
    const condition = `${RUNNING} AND ${at}.#lease.#holder = :holder`;
    const changed = await this.change(id, `${at} = :state`, condition, { state, holder });
    const job = changed && address.wide ? await this.get(address.job) : changed;
    return job?.outcome ? undefined : job;
  }

  claimFinish(id: string, lease: LeaseRecord): Promise<JobRecord | undefined> {
    return this.change(id, '#lease = :lease', `${RUNNING} AND ${isFree('#lease')}`, { lease, holder: lease.holder });
  }

  /** Names the finisher's checkpoint, and gives the lease up. Of two finishers that began alike, the first to pause wins. */
  async pauseFinish({ id, finishCheckpoint: before = '' }: JobRecord, checkpoint: string): Promise<void> {
    const unchanged = `${RUNNING} AND (attribute_not_exists(#finishCheckpoint) OR #finishCheckpoint = :before)`;
    const change = 'SET #finishCheckpoint = :checkpoint, #updatedAt = :now REMOVE #lease';
    await this.table.update(id, change, unchanged, { checkpoint, before, now: this.now() });
  }

  async noteInnerJobs(id: string, innerJobs: JobRecord['innerJobs']): Promise<void> {
    await this.change(id, '#innerJobs = :innerJobs', RUNNING, { innerJobs });
  }

  async releaseFinish(id: string, holder: string): Promise<void> {
    await this.table.update(id, 'REMOVE #lease', '#lease.#holder = :holder', { holder });
  }

  /** Only the finisher that holds the lease may conclude. The manifest is stored by now, so its checkpoint goes. */
  conclude({ id, lease }: JobRecord, conclusion: Conclusion): Promise<JobRecord | undefined> {
    const change = '#conclusion = :conclusion REMOVE #finishCheckpoint';
    return this.change(id, change, `${RUNNING} AND #lease.#holder = :holder`, { conclusion, holder: lease?.holder });
  }

  /** Does nothing if the job has been concluded since it was read. */
  end(job: JobRecord, state: FinalState, outcome: Outcome, warnings: Problem[]): Promise<JobRecord | undefined> {
    const change =
      '#state = :state, #outcome = :outcome, #warnings = :warnings, #tasks = :tasks, ' +
      '#unpublished = :unpublished, #expiresAt = :expiresAt';
    const values = { state, outcome, warnings, tasks: [], unpublished: EVERY_JOB, expiresAt: this.expiry() };
    const condition = job.conclusion ? RUNNING : `${RUNNING} AND attribute_not_exists(#conclusion)`;
    return this.change(job.id, change, condition, values);
  }

  /** The job of an inner archive has no event. It leaves the indexes, and is kept for as long as the outer one may run. */
  async endInner(id: string, state: FinalState, outcome: Outcome, warnings: Problem[]): Promise<void> {
    const change =
      'SET #state = :state, #outcome = :outcome, #warnings = :warnings, #tasks = :tasks, #expiresAt = :expiresAt ' +
      'REMOVE #created';
    await this.table.update(id, change, RUNNING, {
      state,
      outcome,
      warnings,
      tasks: [],
      expiresAt: keptUntil(this.now()),
    });
  }

  async notePublishedTo(id: string, destinations: string[]): Promise<void> {
    await this.table.update(id, 'SET #publishedTo = :destinations', EXISTS, { destinations });
  }

  async notePublished(id: string): Promise<void> {
    await this.table.update(id, 'REMOVE #unpublished', EXISTS, {});
  }

  /** In seconds, as the table's time to live wants it. */
  expiry(): number {
    return Math.ceil(this.now() / 1000 + this.settings.jobRetentionDays * 86_400);
  }

  private async change(id: string, set: string, condition: string, values: object): Promise<JobRecord | undefined> {
    const change = `SET #updatedAt = :now, ${set}`;
    const changed = await this.table.update<JobRecord>(id, change, condition, { ...values, now: this.now() });
    return withTasks(this.table, changed);
  }
}

/** The item that holds a task's state, and the state's path in it. */
function pathOf({ job, plan, task, wide }: TaskAddress): { id: string; at: string } {
  const { id, place } = wide ? taskItemOf(job, plan, task) : { id: job, place: task };
  return { id, at: `#tasks[${place}]` };
}

function hasSamePlan({ plan }: JobRecord): string {
  return plan ? `${NOT_STOPPED} AND #plan.#token = :token` : PLANNING;
}

export function taskAddress({ id, plan }: PlannedJob, task: number): TaskAddress {
  return { job: id, plan: plan.token, task, wide: plan.wideTasks ? true : undefined };
}
