import { expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { zipOf } from '../../support/fixtures/zip.js';

const zip = zipOf([{ path: 'a', data: 'a' }]);
const send = (world, body) => world.sqs.SendMessage({ QueueUrl: 'intake', MessageBody: JSON.stringify(body) });

test("a folder placeholder, S3's test event and a key outside the prefix start no job", async () => {
  const world = new World({ settings: { inboxPrefix: 'in/' } });
  world.put('in/folder/', Buffer.alloc(0));
  world.put('out/a.zip', zip);
  send(world, { Service: 'Amazon S3', Event: 's3:TestEvent', Bucket: 'inbox' });
  await world.run();
  expect([world.jobs(), world.events(), world.logs]).toEqual([[], [], []]);
});

test('a repeated notification is the same job, and a new upload of the same bytes is a new one', async () => {
  const world = new World();
  const repeat = world.put('a.zip', zip);
  repeat();
  await world.run();
  repeat();
  await world.run();
  expect(world.events()).toHaveLength(1);

  await world.extract('a.zip', zip);
  expect(new Set(world.events().map(({ job }) => job.output.prefix)).size).toBe(2);
});

test.each([
  ['a+b c.zip', 'a%2Bb+c.zip'],
  ['a+b c.zip', 'a+b c.zip'],
  ['100%.zip', '100%.zip'],
])('an EventBridge event finds %s by %s', async (key, sent) => {
  const world = new World();
  world.put(key, zip, { notify: false });
  const { etag, sequencer } = world.s3.find({ Bucket: 'inbox', Key: key });
  const object = { key: sent, size: zip.length, etag: JSON.parse(etag), sequencer };
  send(world, { 'detail-type': 'Object Created', detail: { bucket: { name: 'inbox' }, object } });
  await world.run();
  expect(world.outcome(key).job.state).toBe('succeeded');
});

test('a message that is no notification is logged and dropped, and holds nothing up', async () => {
  const world = new World();
  send(world, { hello: 'there' });
  const { job } = await world.extract('a.zip', zip);
  expect(job.state).toBe('succeeded');
  expect(world.logs.at(-1)).toMatchObject({ level: 'ERROR', body: '{"hello":"there"}' });
});
