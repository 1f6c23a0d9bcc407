import type { SQSBatchResponse, SQSEvent } from 'aws-lambda';
import type { Services } from '../jobs/services.js';
import type { Invocation } from '../runtime/runtime.js';
import { queueHandler } from './consumer.js';
import { reapMessage } from './dead-letters.js';
import { sweep } from './sweep.js';

/** Takes dead letters, or the schedule's event, which has no records. */
export function reapHandler(
  shared: Services,
): (event: Partial<SQSEvent>, invocation: Invocation) => Promise<SQSBatchResponse> {
  const deadLetters = queueHandler(shared, undefined, (services, record) =>
    reapMessage(services, record).then(() => undefined),
  );
  return async ({ Records }, invocation) => {
    if (Records) return deadLetters({ Records }, invocation);
    await sweep(shared, invocation);
    return { batchItemFailures: [] };
  };
}
