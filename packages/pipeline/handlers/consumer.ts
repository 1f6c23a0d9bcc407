import { ChangeMessageVisibilityCommand } from '@aws-sdk/client-sqs';
import type { SQSBatchResponse, SQSEvent, SQSRecord } from 'aws-lambda';
import { resend, retriesOf } from '../jobs/messages.js';
import { type Services, within } from '../jobs/services.js';
import { describeError, Outage } from '../runtime/errors.js';
import { LATE_WRITE_MS, type Span } from '../runtime/requests.js';
import type { Invocation } from '../runtime/runtime.js';
import { endIfOutageIsTooLong } from './dead-letters.js';

export type QueueHandler = (event: SQSEvent, invocation: Invocation) => Promise<SQSBatchResponse>;

/** `keep` leaves the message to come back after its visibility timeout. */
export type Handling = 'keep' | undefined;

/** Handles one message. Its requests wait for an outage to end, and are aborted shortly before the invocation's deadline. */
export type Consume = (services: Services, record: SQSRecord, invocation: Invocation) => Promise<Handling>;

/** The end of an invocation is kept for dealing with a message that could not be handled. */
const RESERVE = { share: 0.04, mostMs: 10_000 };
/** By then the invocation's lease has run out, and the writes that it abandoned have taken effect. */
const POSTPONE_SECONDS = LATE_WRITE_MS / 1000;

/**
 * A Lambda handler for a queue. A message that throws uses up one of its tries, unless an outage is the cause. Without
 * the queue's URL, as for dead letters, it just comes back after its visibility timeout.
 */
export function queueHandler(shared: Services, queueUrl: string | undefined, consume: Consume): QueueHandler {
  return async (event, invocation) => {
    const totalMs = invocation.getRemainingTimeInMillis();
    const deadline = shared.now() + totalMs;
    const milliseconds = totalMs - Math.min(RESERVE.mostMs, totalMs * RESERVE.share);

    const handle = (services: Services, record: SQSRecord): Promise<Handling> =>
      consume(services, record, invocation).catch(async (error: unknown) => {
        const outage = [error, services.requests.signal.reason].find((cause) => cause instanceof Outage);
        services.log({
          level: 'ERROR',
          message: `A message ${outage ? 'met an outage' : 'failed'} and will be tried again`,
          jobId: /"job":"(\w+)"/.exec(record.body)?.[1],
          requestId: invocation.awsRequestId,
          ...describeError(outage ?? error),
        });
        if (!queueUrl) return 'keep';
        if (outage) return postpone(services, record.body, outage, deadline);
        const span = { milliseconds: (deadline - shared.now()) / 2, isPatient: () => false };
        // If this fails too, the message only comes back later.
        await within(services, span, ({ sqs }) => sqs.send(retrySoon(queueUrl, record))).catch(() => undefined);
        return 'keep';
      });

    return within(shared, { milliseconds }, async (services) => {
      const batchItemFailures: SQSBatchResponse['batchItemFailures'] = [];
      for (const record of event.Records) {
        if ((await handle(services, record)) === 'keep') batchItemFailures.push({ itemIdentifier: record.messageId });
      }
      return { batchItemFailures };
    });
  };
}

/** Replaces the message with a delayed copy. If SQS refuses that, the message stays, and reap makes up for its tries. */
async function postpone(services: Services, body: string, outage: Outage, deadline: number): Promise<Handling> {
  const { outageSince = outage.since } = retriesOf(body);
  const share = (part: number): Span => ({ milliseconds: (deadline - services.now()) * part });
  // The table may be what is down, so this gets only half of the time.
  const ending = within(services, share(0.5), (hurried) => endIfOutageIsTooLong(hurried, body, outage, outageSince));
  if (await ending.catch(() => false)) return undefined;
  const sending = within(services, share(0.8), (hurried) => resend(hurried, body, { outageSince }, POSTPONE_SECONDS));
  return (await sending.catch(() => 'keep' as const)) ?? undefined;
}

function retrySoon(queueUrl: string, record: SQSRecord): ChangeMessageVisibilityCommand {
  const receives = Number(record.attributes.ApproximateReceiveCount) || 1;
  return new ChangeMessageVisibilityCommand({
    QueueUrl: queueUrl,
    ReceiptHandle: record.receiptHandle,
    VisibilityTimeout: Math.min(3 ** (receives - 1), 120),
  });
}
