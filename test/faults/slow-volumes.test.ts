// S3 dates a multipart object from when its upload began, so these volumes all look older than they are.
import { describe, expect, test } from 'vitest';
import { SCAN_RESULT_EVENT } from '../../packages/contract/index.js';
import { World } from '../support/fake-aws/index.js';
import { cut } from '../support/fixtures/bytes.js';
import { tarOf } from '../support/fixtures/tar.js';
import { beginUpload, uploadSlowly, withLateNotification } from '../support/slow-upload.js';
import { noise } from './fixtures.js';

const WAIT = 900;
const endings = (world) => world.jobs().map(({ source, state, error }) => `${source.key} ${error?.code ?? state}`);
const dumpOf = (world) => world.outcome('a.tar.001').files.get('dump.bin');
const setOf = (data) =>
  cut(tarOf({ 'dump.bin': data }), 10_000).map((bytes, at) => [`a.tar.${String(at + 1).padStart(3, '0')}`, bytes]);

const [OLD_DATA, DATA] = [noise('old', 25_000), noise('new', 25_000)];
const [OLD, SET] = [setOf(OLD_DATA), setOf(DATA)];

test('the simulation dates a multipart object from the start of its upload', async () => {
  const world = new World();
  const start = world.clock.now;
  await uploadSlowly(world, 'a', 'a', 100);
  expect(Number(world.s3.HeadObject({ Bucket: 'inbox', Key: 'a' }).LastModified)).toBe(start);
});

describe('a later volume is not given up', () => {
  test('while the rest of its set is still arriving', async () => {
    const world = new World();
    for (const volume of SET.toReversed()) await uploadSlowly(world, ...volume, 0.8 * WAIT);
    await world.run();
    expect(endings(world)).toEqual(['a.tar.001 succeeded']);
  });

  test("while its first volume's notification is on its way", async () => {
    const world = new World();
    const complete = beginUpload(world, ...SET[0]);
    await world.runFor(2 * WAIT);
    for (const volume of SET.slice(1)) world.put(...volume);
    await world.runFor(WAIT - 10);
    await withLateNotification(world, 60, complete);
    await world.run();
    expect(endings(world)).toEqual(['a.tar.001 succeeded']);
  });
});

describe('after a job that saw no later volume', () => {
  /** The job ends while the next set's later volumes are being uploaded. */
  async function overlap() {
    const world = new World();
    world.put(...OLD[0]);
    await world.runFor(WAIT - 100);
    const completions = SET.slice(1).map((volume) => beginUpload(world, ...volume));
    await world.run();
    await world.runFor(100);
    return { world, completions };
  }

  test.each([0, 30])('a volume that arrives later is not stale, though it is notified %d s late', async (late) => {
    const { world, completions } = await overlap();
    for (const complete of completions) await withLateNotification(world, late, complete);
    await world.runFor(5);
    world.put(...SET[0]);
    await world.run();
    expect(endings(world)).toEqual(['a.tar.001 missing_volume', 'a.tar.001 succeeded']);
    expect(dumpOf(world).equals(DATA)).toBe(true);
  });

  test.each([true, false])("a volume from that job's time is stale, with a notification: %s", async (notify) => {
    const world = new World();
    for (const volume of OLD) await beginUpload(world, ...volume)({ notify: notify || volume === OLD[0] });
    await world.run();
    for (const Key of [...world.s3.bucket('state').objects.keys()].filter((key) => key.startsWith('volumes/'))) {
      world.s3.DeleteObject({ Bucket: 'state', Key });
    }
    await world.runFor(5);
    for (const volume of SET) await uploadSlowly(world, ...volume, 60);
    await world.run();
    expect(dumpOf(world).equals(DATA)).toBe(true);
  });
});

test('a first volume that comes again waits as long as its old set took between arrivals', async () => {
  const world = new World();
  const uploadTogether = async (volumes) => {
    for (const complete of volumes.map((volume) => beginUpload(world, ...volume))) {
      await world.runFor(60);
      await complete();
    }
    await world.run();
  };
  await uploadTogether(OLD);
  const data = Buffer.concat([OLD_DATA.subarray(0, 12_000), noise('tail', 13_000)]);
  await uploadTogether(setOf(data));
  expect(endings(world)).toEqual(['a.tar.001 succeeded', 'a.tar.001 succeeded']);
  expect(dumpOf(world).equals(data)).toBe(true);
});

test('a waiting job does not read a large set again at each arrival', async () => {
  const world = new World();
  const volumes = setOf(noise('large', 295_000));
  for (const complete of volumes.map((volume) => beginUpload(world, ...volume))) {
    await world.runFor(10);
    await complete();
  }
  await world.run();
  expect(endings(world)).toEqual(['a.tar.001 succeeded']);
  expect(world.logs.filter(({ message }) => message === 'Planning').length).toBeLessThan(14);
});

test("a scanned volume that arrives after its first volume's job has ended gets an event", async () => {
  const world = new World({ settings: { requiresCleanScan: true } });
  const report = (objectKey) => {
    const eTag = JSON.parse(world.s3.find({ Bucket: 'inbox', Key: objectKey }).etag);
    const detail = {
      s3ObjectDetails: { bucketName: 'inbox', objectKey, eTag },
      scanResultDetails: { scanResultStatus: 'NO_THREATS_FOUND' },
    };
    const event = { 'detail-type': SCAN_RESULT_EVENT, time: new Date(world.clock.now).toISOString(), detail };
    world.sqs.SendMessage({ QueueUrl: 'intake', MessageBody: JSON.stringify(event) });
  };
  const complete = beginUpload(world, ...SET[1]);
  world.put(...SET[0], { notify: false });
  report('a.tar.001');
  await world.run();
  await world.runFor(60);
  await complete({ notify: false });
  report('a.tar.002');
  await world.run();
  expect(endings(world)).toEqual(['a.tar.001 missing_volume', 'a.tar.002 missing_volume']);
});
