import { EventBridgeClient, PutEventsCommand } from '@aws-sdk/client-eventbridge';
import { PublishCommand, SNSClient } from '@aws-sdk/client-sns';
import { EVENT_BUS_SOURCE } from '../../contract/index.js';
import { type Requests, RetryingClient } from '../runtime/requests.js';
import { CLIENT_OPTIONS } from '../runtime/runtime.js';

const sns = new SNSClient(CLIENT_OPTIONS);
const eventBridge = new EventBridgeClient(CLIENT_OPTIONS);

export async function sendToTopic(requests: Requests, TopicArn: string, type: string, Message: string): Promise<void> {
  const MessageAttributes = { type: { DataType: 'String', StringValue: type } };
  await new RetryingClient(sns, requests).send(new PublishCommand({ TopicArn, Message, MessageAttributes }));
}

export function sendToBus(requests: Requests, EventBusName: string, DetailType: string, Detail: string): Promise<void> {
  const Entries = [{ EventBusName, Source: EVENT_BUS_SOURCE, DetailType, Detail }];
  return requests.retry(async ({ signal }) => {
    const answer = await eventBridge.send(new PutEventsCommand({ Entries }), { abortSignal: signal });
    if (!answer.FailedEntryCount) return;
    // The entry's code becomes the error's name, which tells whether the fault will pass.
    const name = answer.Entries?.[0]?.ErrorCode;
    throw Object.assign(new Error(`EventBridge refused the event: ${name}.`), { name });
  });
}
