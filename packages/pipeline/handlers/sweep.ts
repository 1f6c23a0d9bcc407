import { GetQueueAttributesCommand } from '@aws-sdk/client-sqs';
import { type Problem, RUNNING_STATES } from '../../contract/index.js';
import { announceEnd, failJob } from '../finish/end.js';
import { type Queue, queueJob } from '../jobs/messages.js';
import type { JobRecord } from '../jobs/record.js';
import { type Services, within } from '../jobs/services.js';
import { EVERY_JOB } from '../jobs/store.js';
import type { IndexName } from '../jobs/table.js';
import { advance, stopJob, tasksInWindow } from '../lifecycle/advance.js';
import { next, type Phase } from '../lifecycle/next.js';
import { isOrphan } from '../nested/tree.js';
import { describeError } from '../runtime/errors.js';
import type { Invocation } from '../runtime/runtime.js';

const PAGE = 100;
/** A function that is merely slow writes to the job's item more often than this. */
const GRACE_MS = 120_000;
/** By this time, SQS has shown the message of a function that died again. */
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
    const { phase, queue, isBusy } = next(job, now);
    const isRecent = now - job.updatedAt <= GRACE_MS;
    if (!queue) return;
    if (phase === 'publishing') return isRecent ? undefined : announceEnd(services, job);
    if (await isOrphan(services, job)) await stopJob(services, job.id, null);
    else if (phase === 'waiting' && isRecent) await queueJob(services, 'intake', job.id);
    else if (!isBusy) await this.repairOrEnd(job, phase, queue);
  }

  /**
   * Sends a silent job's messages again. If that does not help, the job is ended after `stallTimeout`. That clock starts
   * again whenever the job's queue has a moving backlog, because the job may only be waiting its turn.
   */
  private async repairOrEnd(job: JobRecord, phase: Phase, queue: Queue): Promise<void> {
    const now = this.services.now();
    const { updatedAt, resentAt = 0, queuedAt = 0 } = job;
    const stallMs = this.services.config.settings.stallSeconds * 1000;
    const lostAfterMs = Math.min(LOST_AFTER_MS, stallMs / 3);
    if (resentAt <= updatedAt) {
      // A job that waits, or whose worker died as it was stopped, is not expected to have a message.
      const patienceMs = job.stop || phase === 'waiting' ? Math.min(GRACE_MS, lostAfterMs) : lostAfterMs;
      if (now - updatedAt > patienceMs) await this.resend(job, queue);
      return;
    }
    if (now - Math.max(resentAt, queuedAt) <= lostAfterMs) return;
    if (await this.hasMovingBacklog(queue)) {
      await this.services.jobs.noteSweep(job.id, 'queuedAt');
      // A queue that is never empty must not hide a lost message for ever.
      if (now - resentAt > stallMs / 2) await this.resend(job, queue);
    } else if (now - Math.max(updatedAt, queuedAt) > stallMs) await this.endStalled(job, queue);
  }

  private async resend(job: JobRecord, queue: Queue): Promise<void> {
    const { services } = this;
    services.log({ level: 'INFO', message: "Sending a silent job's messages again", jobId: job.id });
    if (queue === 'intake') await queueJob(services, 'intake', job.id);
    else await advance(services, job, tasksInWindow(job));
    await services.jobs.noteSweep(job.id, 'resentAt');
  }

  /** Whether messages wait in the queue while others are in flight. If none is in flight, nothing consumes the queue. */
  private hasMovingBacklog(queue: Queue): Promise<boolean> {
    const { sqs, config } = this.services;
    const names = ['ApproximateNumberOfMessages', 'ApproximateNumberOfMessagesNotVisible'] as const;
    const command = new GetQueueAttributesCommand({ QueueUrl: config.queues[queue], AttributeNames: [...names] });
    const answer =
      this.backlogs.get(queue) ??
      sqs.send(command).then(({ Attributes }) => names.every((name) => Number(Attributes?.[name]) > 0));
    this.backlogs.set(queue, answer);
    return answer;
  }

  private async endStalled(job: JobRecord, queue: Queue): Promise<void> {
    const { services } = this;
    services.log({ level: 'WARN', message: 'Reaping a stalled job', jobId: job.id });
    const error: Problem = {
      code: 'internal',
      message:
        `The job showed no sign of life for ${services.config.settings.stallSeconds} seconds. Search the functions' ` +
        `logs for an outage, check that the ${queue} queue's event source is enabled, then retry the job.`,
    };
    if (queue === 'finish') await failJob(services, job, error);
    else await stopJob(services, job.id, error);
  }
}
