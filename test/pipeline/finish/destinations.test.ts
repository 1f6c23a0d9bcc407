import { expect, test, vi } from 'vitest';
import { ENV } from '../../../packages/contract/index.js';
import { sendToBus, sendToTopic } from '../../../packages/pipeline/finish/broadcast.js';
import { World } from '../../support/fake-aws/index.js';
import { zipOf } from '../../support/fixtures/zip.js';

vi.mock('../../../packages/pipeline/finish/broadcast.js', () => ({ sendToTopic: vi.fn(), sendToBus: vi.fn() }));

test('a topic that refuses an event gets it later, and the other destinations get it once', async () => {
  const world = new World();
  Object.assign(world.env, { [ENV.eventsTopicArn]: 'topic', [ENV.eventBus]: 'bus' });
  sendToTopic.mockRejectedValue(new Error('Refused'));
  world.put('a.zip', zipOf([{ path: 'a' }]));
  await world.runFor(1800);
  expect(sendToTopic.mock.calls.length).toBeGreaterThan(10);

  sendToTopic.mockReset();
  await world.run();
  const [{ body }, ...repeats] = world.sqs.queue('events').messages;
  expect(repeats).toEqual([]);
  expect(sendToBus.mock.calls).toEqual([[expect.anything(), 'bus', 'job.succeeded', body]]);
  expect(sendToTopic.mock.calls).toEqual([[expect.anything(), 'topic', 'job.succeeded', body]]);
});
