import { SendMessageBatchCommand, SendMessageCommand } from '@aws-sdk/client-sqs';
import { PassingFault } from '../runtime/errors.js';
import { NO_DEADLINE } from '../runtime/requests.js';
import { FORMAT_VERSION, isSurvey, type JobRecord, type NewJob, type PlannedJob } from './record.js';
import type { Services } from './services.js';
import { type TaskAddress, taskAddress } from './store.js';

export type Queue = 'intake' | 'tasks' | 'finish';

/** Asks the planner or the finisher to look at a job. All that matters is in the job's record. */
export interface JobMessage {
  v: typeof FORMAT_VERSION;
  job: string;
  /** The queue that it was sent to, which a dead letter no longer shows. */
  step: Queue;
}

export interface TaskMessage extends JobMessage, TaskAddress {
  kind: JobRecord['kind'] | 'survey';
}

/** Asks the planner whether any job has read a later volume. It carries the job that the volume gets if none has. */
export interface VolumeMessage extends JobMessage {
  volume: NewJob;
  dueAt: number;
}

const BATCH_LIMIT = 10;
const LONGEST_DELAY_SECONDS = 900;

/** SQS refuses some characters, and a key or an entry's name can hold any. */
export function asciiJson(value: unknown): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/[\u007f-\uffff]/g, escaped);
}

export function parseMessage<Message extends JobMessage>(body: string): Message {
  const message = JSON.parse(body);
  if (message?.v !== FORMAT_VERSION || typeof message.job !== 'string') throw new Error('Not a message of Uncrate.');
  return message;
}

/** With `dueAt`, the message comes at that time, or after SQS's longest delay if that is sooner. */
export function queueJob(services: Services, step: 'intake' | 'finish', job: string, dueAt?: number): Promise<void> {
  return send(services, { v: FORMAT_VERSION, job, step }, secondsUntil(services, dueAt));
}

export function queueVolumeCheck(services: Services, volume: NewJob, dueAt: number): Promise<void> {
  const message: VolumeMessage = { v: FORMAT_VERSION, job: volume.id, step: 'intake', volume, dueAt };
  return send(services, message, secondsUntil(services, dueAt));
}

function secondsUntil({ now }: Services, dueAt: number | undefined): number | undefined {
  return dueAt && Math.max(0, Math.min(Math.ceil((dueAt - now()) / 1000), LONGEST_DELAY_SECONDS));
}

/** A notification has no `step`. */
async function send({ sqs, config }: Services, message: Partial<JobMessage>, DelaySeconds?: number): Promise<void> {
  const { step = 'intake', job } = message;
  const input = { QueueUrl: config.queues[step], MessageBody: asciiJson(message), DelaySeconds };
  await sqs.send(new SendMessageCommand({ ...input, MessageGroupId: step === 'tasks' ? job : undefined }));
}

export async function queueTasks(services: Services, job: PlannedJob, tasks: number[]): Promise<void> {
  const { sqs, config, requests } = services;
  const kind = isSurvey(job) ? 'survey' : job.kind;
  let unsent = tasks.map((task) => {
    const message: TaskMessage = { v: FORMAT_VERSION, step: 'tasks', kind, ...taskAddress(job, task) };
    // The group makes SQS share the workers between jobs.
    return { Id: String(task), MessageBody: JSON.stringify(message), MessageGroupId: job.id };
  });
  await requests.retry(async ({ noteProgress }) => {
    while (unsent.length > 0) {
      const Entries = unsent.slice(0, BATCH_LIMIT);
      const { Failed = [] } = await sqs.send(new SendMessageBatchCommand({ QueueUrl: config.queues.tasks, Entries }));
      unsent = [...Entries.filter(({ Id }) => Failed.some((entry) => entry.Id === Id)), ...unsent.slice(BATCH_LIMIT)];
      if (Failed.length < Entries.length) noteProgress();
      const [refusal] = Failed;
      if (!refusal) continue;
      const message = `SQS refused a task: ${refusal.Code}.`;
      throw refusal.SenderFault ? Object.assign(new Error(message), { name: refusal.Code }) : new PassingFault(message);
    }
  }, NO_DEADLINE);
}

/** What a copy of a message remembers of the earlier ones. It is the field `retries`, also in S3's notifications. */
export interface Retries {
  /** When the outage began that has kept the message from being handled. */
  outageSince?: number;
  /** Whether it has been a dead letter before. */
  revived?: boolean;
  /** How often a scan's result has been put off, because its object could not be read yet. */
  waitsForTag?: number;
}

export function retriesOf(body: string): Retries {
  return JSON.parse(body).retries ?? {};
}

/** Sends a new copy of a message, for which SQS counts the tries from zero. */
export function resend(services: Services, body: string, retries: Retries, delaySeconds = 0): Promise<void> {
  const message = JSON.parse(body);
  return send(services, { ...message, retries: { ...message.retries, ...retries } }, delaySeconds);
}

/** An event may have 256 KiB, less what the type attribute or EventBridge's envelope adds. */
export const MAX_EVENT_BYTES = 256 * 1024 - 64;
