import type { SQSRecord } from 'aws-lambda';
import { type Problem, QUEUES } from '../../contract/index.js';
import { failJob } from '../finish/end.js';
import { notifiedJobs, type Readings } from '../intake/notifications.js';
import {
  type JobMessage,
  parseMessage,
  resend,
  retriesOf,
  type TaskMessage,
  type VolumeMessage,
} from '../jobs/messages.js';
import { isLeased, type JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { advance, firstTasks, stopJob, successorOf } from '../lifecycle/advance.js';
import { next } from '../lifecycle/next.js';
import type { Outage } from '../runtime/errors.js';

/** One of Uncrate's own messages, or the uploads that a notification tells of. */
type Letter = JobMessage | TaskMessage | Readings[];

/**
 * Ends the job of a message that failed on every try. An outage of SQS or Lambda can use the tries up too, and leaves
 * no trace. So unless the job's record shows the crashes, the message is first sent to its queue again.
 */
export async function reapMessage(services: Services, { body, messageId }: SQSRecord): Promise<void> {
  const letter = readLetter(services, body);
  if (!letter) return services.log({ level: 'ERROR', message: 'Dropped a message that names no job', messageId, body });
  const jobId = Array.isArray(letter) ? letter[0]?.[0].id : letter.job;
  if (!retriesOf(body).revived && !(await hasCrashedOnEveryTry(services, letter))) {
    services.log({ level: 'WARN', message: 'Giving a dead letter one more round', jobId });
    return resend(services, body, { revived: true });
  }
  for (const job of await runningJobsOf(services, letter)) {
    services.log({ level: 'WARN', message: 'Reaping a dead letter', jobId: job.id });
    await giveUp(services, job, letter, 'failed or timed out on every attempt');
  }
}

/** Ends the job of a message that an outage has held up for all of `stallTimeout`. Gives whether the message can go. */
export async function endIfOutageIsTooLong(
  services: Services,
  body: string,
  outage: Outage,
  since: number,
): Promise<boolean> {
  const { stallSeconds } = services.config.settings;
  const isLongAgo = (time: number): boolean => services.now() - time > stallSeconds * 1000;
  const letter = readLetter(services, body);
  if (!letter || !(isLongAgo(since) || isFinishing(letter))) return false;
  const jobs = await runningJobsOf(services, letter);
  const what = `waited ${stallSeconds} seconds for AWS to recover (${outage.message.slice(0, 500)})`;
  for (const job of jobs) {
    // A job that was stopped for waiting too long does not wait as long again for its manifest.
    const hasWaited = job.stop?.error?.code === 'internal' && isLongAgo(job.createdAt);
    if (isLongAgo(since) || hasWaited) await giveUp(services, job, letter, what);
  }
  // The sweep sends the event of a job that has ended.
  return jobs.length === 0;
}

function readLetter({ config }: Services, body: string): Letter | undefined {
  try {
    const notified = notifiedJobs(config, body);
    if (notified) return notified;
    const message = parseMessage<JobMessage | VolumeMessage>(body);
    return 'volume' in message ? [[message.volume]] : message;
  } catch {
    return undefined;
  }
}

const isFinishing = (letter: Letter): boolean => 'step' in letter && letter.step === 'finish';

async function hasCrashedOnEveryTry({ jobs }: Services, letter: Letter): Promise<boolean> {
  if (!('task' in letter)) return false;
  const job = await jobs.get(letter.job);
  const task = job?.plan?.token === letter.plan ? job.tasks[letter.task] : undefined;
  return task !== undefined && task.claims - task.hops - (task.outages ?? 0) >= QUEUES.tasks.maxReceiveCount;
}

/** An upload that has no job yet gets one, so that it can have an event. */
async function runningJobsOf({ jobs }: Services, letter: Letter): Promise<JobRecord[]> {
  const found = await Promise.all(
    Array.isArray(letter) ? letter.map(([job]) => jobs.create(job)) : [jobs.get(letter.job)],
  );
  return found.flatMap((job) => (job && !job.outcome ? [job] : []));
}

/** Fails the job, unless another copy of the message has done its work or is doing it. `what` follows "The step". */
async function giveUp(services: Services, job: JobRecord, letter: Letter, what: string): Promise<void> {
  const now = services.now();
  const { queue } = next(job, now);
  const problem = (step: string): Problem => ({
    code: 'internal',
    message: `The ${step} step ${what}. Search that function's log for ${job.id}, then retry the job.`,
  });
  if (isFinishing(letter)) {
    if (queue === 'finish' && !isLeased(job, now)) await failJob(services, job, problem('finish'));
  } else if ('task' in letter) {
    const task = job.tasks[letter.task];
    if (job.plan?.token !== letter.plan || (task && isLeased(task, now))) return;
    if (task?.done) await advance(services, job, [successorOf(job, letter.task)]);
    else await stopJob(services, job.id, problem('extract'));
  } else if (queue === 'intake') await stopJob(services, job.id, problem('plan'));
  else await advance(services, job, firstTasks(job));
}
