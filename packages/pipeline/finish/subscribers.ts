import { SendMessageCommand } from '@aws-sdk/client-sqs';
import { type Entry, type FinalState, type JobEvent, METRICS } from '../../contract/index.js';
import { asciiJson, MAX_EVENT_BYTES } from '../jobs/messages.js';
import { deriveId, type JobRecord, type Outcome } from '../jobs/record.js';
import { type Services, within } from '../jobs/services.js';
import { viewJob } from '../jobs/view.js';
import type { Recipient } from '../lifecycle/ending.js';
import { passOnPrefix } from '../output/lock.js';
import { flagStrays, noteSuspect } from '../output/strays.js';
import { unlessDenied } from '../runtime/errors.js';
import { readObject, unlessGone } from '../s3/download.js';
import { Manifest } from './manifest.js';

/** An upload's job, or a pack job, reports to its users: with a manifest, metrics and an event. */
export const SUBSCRIBERS: Recipient = {
  isInCharge: true,
  openReport: (services, job, saved) => new Manifest(services, job, saved),
  async record(services, job, { state, warnings = job.warnings, isTidy = false }, outcome) {
    await flagStrays(services, job, isTidy);
    const ended = await services.jobs.end(job, state, outcome, warnings);
    if (ended) logOutcome(services, job, state, outcome);
    return ended;
  },
  async tell(services, job, manifestText) {
    if (job.unpublished) {
      await noteSuspect(services, job);
      await publishEvent(services, job, manifestText);
    }
    await passOnPrefix(services, job);
  },
};

/** One log line in CloudWatch's embedded metric format. */
function logOutcome({ log, config }: Services, job: JobRecord, state: FinalState, outcome: Outcome): void {
  const { totals, finishedAt, error } = outcome;
  const values: [name: string, unit: string, value: number][] = [
    [METRICS.jobs[state], 'Count', 1],
    [METRICS.bytes, 'Bytes', totals.bytes],
    [METRICS.entries, 'Count', totals.extracted + (totals.packed ?? 0)],
    [METRICS.duration, 'Milliseconds', finishedAt - job.createdAt],
  ];
  const Metrics = values.map(([Name, Unit]) => ({ Name, Unit }));
  log({
    level: 'INFO',
    message: `Job ${state}`,
    jobId: job.id,
    code: error?.code,
    _aws: {
      Timestamp: finishedAt,
      CloudWatchMetrics: [{ Namespace: METRICS.namespace, Dimensions: [[METRICS.dimension]], Metrics }],
    },
    [METRICS.dimension]: config.pipelineName,
    ...Object.fromEntries(values.map(([name, , value]) => [name, value])),
  });
}

/** Sends an ended job's event, made only from what is stored, so that it is the same each time. */
async function publishEvent(services: Services, record: JobRecord, manifestText?: string): Promise<void> {
  const type = `job.${record.state as FinalState}` as const;
  const event: JobEvent = { version: 1, id: deriveId('event', record.id), type, job: viewJob(record) };
  const text = manifestText ?? (await smallManifest(services, record));
  const entries = text
    ?.split('\n')
    .slice(0, -1)
    .map((line): Entry => JSON.parse(line));
  const whole = asciiJson({ ...event, entries });
  const body = whole.length < MAX_EVENT_BYTES ? whole : asciiJson(event);
  const reached = [...(record.publishedTo ?? [])];
  const failures: unknown[] = [];
  for (const [destination, send] of Object.entries(senders(services, type, body))) {
    if (!send || reached.includes(destination)) continue;
    await send().then(
      () => reached.push(destination),
      (error: unknown) => failures.push(error),
    );
  }
  if (failures.length === 0) return services.jobs.notePublished(record.id);
  // One destination that keeps refusing must not flood the others with repeats.
  if (reached.length > (record.publishedTo?.length ?? 0)) await services.jobs.notePublishedTo(record.id, reached);
  throw failures[0];
}

type Send = () => Promise<unknown>;

/** A topic or a bus that is down gets a few attempts, so that it does not hold up the other. */
const BROADCAST_SPAN = { milliseconds: 10_000, isPatient: () => false };

function senders(services: Services, type: string, body: string): Record<string, Send | undefined> {
  const { sqs, config } = services;
  const { queues, eventsTopicArn: topic, eventBus: bus } = config;
  const MessageAttributes = { type: { DataType: 'String', StringValue: type } };
  const broadcast = (send: 'sendToTopic' | 'sendToBus', address: string) => async (): Promise<void> => {
    const clients = await import('./broadcast.js');
    await within(services, BROADCAST_SPAN, ({ requests }) => clients[send](requests, address, type, body));
  };
  return {
    queue: () => sqs.send(new SendMessageCommand({ QueueUrl: queues.events, MessageBody: body, MessageAttributes })),
    topic: topic ? broadcast('sendToTopic', topic) : undefined,
    bus: bus ? broadcast('sendToBus', bus) : undefined,
  };
}

async function smallManifest(services: Services, { outcome }: JobRecord): Promise<string | undefined> {
  if (!outcome?.manifest) return '';
  if (outcome.manifest.bytes >= MAX_EVENT_BYTES) return undefined;
  // An event without its entries is better than none.
  return (await readObject(services, outcome.manifest).catch(unlessGone).catch(unlessDenied))?.toString();
}
