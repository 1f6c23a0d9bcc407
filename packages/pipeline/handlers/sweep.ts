import { GetQueueAttributesCommand } from '@aws-sdk/client-sqs';
import { type Problem, RUNNING_STATES } from '../../contract/index.js';
import { announceEnd, endJob } from '../finish/end.js';
import { advance, type JobMessage, queueJob, stopJob } from '../jobs/messages.js';
import { isLeased, isReadyToFinish, type JobRecord, needsPlan } from '../jobs/record.js';
import { type Services, within } from '../jobs/services.js';
import { EVERY_JOB } from '../jobs/store.js';
import type { IndexName } from '../jobs/table.js';
import { describeError } from '../runtime/errors.js';
import type { Invocation } from '../runtime/runtime.js';

type Queue = JobMessage['step'];

const PAGE = 100;
/** Longer than a step that is merely slow would leave between two writes. */
const GRACE_MS = 120_000;
/** Longer than the message of a function that died stays hidden. */
const LOST_AFTER_MS = 20 * 60_000;

/** Looks at every open job, oldest first, for those that no message will move on. */
export function sweep(shared: Services, invocation: Invocation): Promise<void> {
  const scans: [IndexName, string][] = [
    ['unpublished', EVERY_JOB],
    ...RUNNING_STATES.map((state): [IndexName, string] => ['byState', state]),
  ];
  const totalMs = invocation.getRemainingTimeInMillis();
  // The next sweep comes in a minute, so this one does not wait for an outage to end.
  return within(shared, { milliseconds: totalMs * 0.95, isPatient: () => false }, async (services) => {
    const run = new Sweep(services, () => invocation.getRemainingTimeInMillis() > totalMs / 5);
    await Promise.all(scans.map(([index, value]) => run.scan(index, value)));
  });
}

class Sweep {
  private readonly backlogs = new Map<Queue, Promise<boolean>>();

  constructor(
    private readonly services: Services,
    private readonly hasTime: () => boolean,
  ) {}

  async scan(index: IndexName, value: string): Promise<void> {
    const { jobs, log } = this.services;
    let after: string | undefined;
    do {
      const page = await jobs.list({ index, value, after, limit: PAGE, newestFirst: false });
      for (const job of page.jobs) {
        if (!this.hasTime()) return;
        await this.moveOn(job).catch((error: unknown) =>
          log({ level: 'ERROR', message: 'Could not move a job on', jobId: job.id, ...describeError(error) }),
        );
      }
      after = page.after;
    } while (after);
  }

  private async moveOn(job: JobRecord): Promise<void> {
    const { services } = this;
    const now = services.now();
    const isRecent = now - job.updatedAt <= GRACE_MS;
    if (job.outcome) {
      if (job.unpublished && !isRecent) await announceEnd(services, job);
    } else if (await this.isOrphan(job)) await stopJob(services, job.id, null);
    else if (isWaiting(job) && isRecent) await queueJob(services, 'intake', job.id);
    else if (![job, ...job.tasks].some((holder) => isLeased(holder, now))) await this.repairOrEnd(job, now);
  }

  /** Whether it is the job of an inner archive, and the outer job has been ended without waiting for it. */
  private async isOrphan({ parent, stop }: JobRecord): Promise<boolean> {
    if (!parent || stop) return false;
    const outer = await this.services.jobs.get(parent.job);
    return !outer || outer.outcome !== undefined;
  }

  /**
   * A job that is silent has its messages sent again. It is ended only if that does not help, and if it has not been
   * seen behind a moving backlog for all of `stallTimeout`.
   */
  private async repairOrEnd(job: JobRecord, now: number): Promise<void> {
    const { updatedAt, resentAt = 0, queuedAt = 0 } = job;
    const stallMs = this.services.config.settings.stallSeconds * 1000;
    const lostAfterMs = Math.min(LOST_AFTER_MS, stallMs / 3);
    if (resentAt <= updatedAt) {
      // A job that waits, or whose worker died as it was stopped, is not expected to have a message.
      const patienceMs = job.stop || isWaiting(job) ? Math.min(GRACE_MS, lostAfterMs) : lostAfterMs;
      if (now - updatedAt > patienceMs) await this.resend(job);
      return;
    }
    if (now - Math.max(resentAt, queuedAt) <= lostAfterMs) return;
    if (await this.hasMovingBacklog(queueOf(job, now))) {
      await this.services.jobs.noteSweep(job.id, 'queuedAt');
      // A queue that is never empty must not hide a lost message for ever.
      if (now - resentAt > stallMs / 2) await this.resend(job);
    } else if (now - Math.max(updatedAt, queuedAt) > stallMs) await this.endStalled(job, now);
  }

  private async resend(job: JobRecord): Promise<void> {
    const { services } = this;
    services.log({ level: 'INFO', message: "Sending a silent job's messages again", jobId: job.id });
    if (queueOf(job, services.now()) === 'intake') await queueJob(services, 'intake', job.id);
    else await advance(services, job, dueTasks(job));
    await services.jobs.noteSweep(job.id, 'resentAt');
  }

  /** Whether messages wait in the queue while others are being worked on. With none in flight, nothing consumes it. */
  private hasMovingBacklog(queue: Queue): Promise<boolean> {
    const { sqs, config } = this.services;
    const AttributeNames = ['ApproximateNumberOfMessages', 'ApproximateNumberOfMessagesNotVisible'] as const;
    const command = new GetQueueAttributesCommand({
      QueueUrl: config.queues[queue],
      AttributeNames: [...AttributeNames],
    });
    const answer =
      this.backlogs.get(queue) ??
      sqs.send(command).then(({ Attributes }) => AttributeNames.every((name) => Number(Attributes?.[name]) > 0));
    this.backlogs.set(queue, answer);
    return answer;
  }

  private async endStalled(job: JobRecord, now: number): Promise<void> {
    const { services } = this;
    services.log({ level: 'WARN', message: 'Reaping a stalled job', jobId: job.id });
    const error: Problem = {
      code: 'internal',
      message:
        `The job showed no sign of life for ${services.config.settings.stallSeconds} seconds. Search the functions' ` +
        `logs for an outage, check that the ${queueOf(job, now)} queue's event source is enabled, then retry the job.`,
    };
    if (isReadyToFinish(job, now)) await endJob(services, job, { state: 'failed', error: job.stop?.error ?? error });
    else await stopJob(services, job.id, error);
  }
}

const isWaiting = (job: JobRecord): boolean => job.waiting !== undefined && !job.plan && !job.stop;

/** The queue that holds the job's next message. */
function queueOf(job: JobRecord, now: number): Queue {
  if (isReadyToFinish(job, now)) return 'finish';
  return job.plan && !needsPlan(job) ? 'tasks' : 'intake';
}

/** The tasks that the window has reached. */
function dueTasks({ tasks, plan }: JobRecord): number[] {
  return [...tasks.keys()].filter((task) => tasks[task - (plan?.window ?? 0)]?.claims !== 0);
}
