import { SendMessageCommand } from '@aws-sdk/client-sqs';
import type { Entry, FinalState, JobEvent } from '../../contract/index.js';
import { asciiJson } from '../jobs/messages.js';
import { deriveId, type JobRecord } from '../jobs/record.js';
import { type Services, within } from '../jobs/services.js';
import { viewJob } from '../jobs/view.js';
import { isDenied } from '../runtime/errors.js';
import { ObjectChanged, readObject } from '../s3/download.js';

/** An event may have 256 KiB, less what the type attribute or EventBridge's envelope adds. */
export const MAX_EVENT_BYTES = 256 * 1024 - 64;

/** Sends an ended job's event, made only from what is stored, so that it is the same each time. */
export async function publishEvent(services: Services, record: JobRecord, manifestText?: string): Promise<void> {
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
  if (failures.length === 0) return services.jobs.markPublished(record.id);
  // One destination that keeps refusing must not flood the others with repeats.
  if (reached.length > (record.publishedTo?.length ?? 0)) await services.jobs.markPublishedTo(record.id, reached);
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
  try {
    return (await readObject(services, outcome.manifest)).toString();
  } catch (error) {
    // An event without its entries is better than none.
    if (isDenied(error) || error instanceof ObjectChanged) return undefined;
    throw error;
  }
}
