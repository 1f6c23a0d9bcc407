// The real SDK clients, against a server that fails as each service does.
import { once } from 'node:events';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { ENV } from '../../../packages/contract/index.js';
import { listenOnLoopback } from '../../../packages/local/index.js';
import { sendToBus, sendToTopic } from '../../../packages/pipeline/finish/broadcast.js';
import { createServices, queueJob, within } from '../../../packages/pipeline/index.js';
import { findPassword } from '../../../packages/pipeline/runtime/passwords.js';

const json = (status, body) => (response) => response.writeHead(status).end(JSON.stringify(body));
const error = (status, __type) => json(status, { __type, message: 'A test' });
const reset = (response) => response.destroy();

let answers;
const aws = await listenOnLoopback(0, (request, response) =>
  request.resume().on('end', () => answers.shift()(response)),
);
afterAll(aws.stop);
vi.stubEnv('AWS_ENDPOINT_URL', aws.url);
const unset = [ENV.settings, ENV.settingsFile, ENV.encryptionHeaders];
const env = new Proxy({}, { get: (_, name) => (unset.includes(name) ? undefined : `${aws.url}/name`) });
const shared = createServices(env, { sleep: async () => undefined, log: () => undefined });

function call(work, ...script) {
  answers = script;
  onTestFinished(() => expect(answers).toEqual([]));
  return within(shared, { milliseconds: 30_000 }, work);
}

test("DynamoDB's faults are retried", async () => {
  const faults = [error(400, 'ThrottlingException'), error(500, 'InternalServerError'), reset];
  const item = json(200, { Item: { id: { S: 'a' } } });
  expect(await call(({ jobs }) => jobs.get('a'), ...faults, ...faults, item)).toEqual({ id: 'a' });
});

test('keys that DynamoDB leaves unread are asked for again', async () => {
  const table = shared.config.table;
  const unread = json(200, { UnprocessedKeys: { [table]: { Keys: [{ id: { S: 'a' } }] } } });
  const read = json(200, { Responses: { [table]: [{ id: { S: 'a' } }] } });
  expect(await call(({ jobs }) => jobs.getMany(['a']), ...Array(8).fill(unread), read)).toEqual([{ id: 'a' }]);
});

test("SQS's faults are retried until it refuses for good", async () => {
  const faults = [error(400, 'KmsThrottled'), error(400, 'RequestThrottled'), error(503, 'ServiceUnavailable')];
  const sending = call((services) => queueJob(services, 'finish', 'a'), ...faults, error(400, 'KmsDisabled'));
  await expect(sending).rejects.toMatchObject({ name: 'KmsDisabled' });
});

test("Secrets Manager's faults are retried", async () => {
  const faults = [error(400, 'ThrottlingException'), error(500, 'InternalServiceError'), reset];
  const secret = json(200, { SecretString: '{"default":"open sesame"}' });
  expect(await call(findPassword, ...faults, ...faults, secret)).toBe('open sesame');
});

test("SNS's faults are retried", async () => {
  const xml = (status, body) => (response) => response.writeHead(status).end(body);
  const throttled = xml(400, '<ErrorResponse><Error><Code>KMSThrottling</Code></Error></ErrorResponse>');
  const sent = xml(200, '<PublishResponse><PublishResult></PublishResult></PublishResponse>');
  await call(({ requests }) => sendToTopic(requests, 'topic', 'type', '{}'), throttled, reset, sent);
});

test('an event that EventBridge fails inside a 200 is retried until it refuses for good', async () => {
  const failed = (ErrorCode) => json(200, { FailedEntryCount: 1, Entries: [{ ErrorCode }] });
  const script = ['InternalFailure', 'ThrottlingException', 'AccessDeniedException'].map(failed);
  const sending = call(({ requests }) => sendToBus(requests, 'bus', 'type', '{}'), ...script);
  await expect(sending).rejects.toThrow('AccessDeniedException');
});

test('a request that is still unanswered is aborted with its span', async () => {
  let closed;
  await call(
    ({ jobs }) => {
      jobs.get('a').catch(() => undefined);
      return vi.waitFor(() => expect(answers).toEqual([]), 10_000);
    },
    (response) => {
      closed = once(response, 'close').then(() => Date.now());
    },
  );
  // Its own deadline would have taken five seconds.
  const ended = Date.now();
  expect((await closed) - ended).toBeLessThan(3000);
});
