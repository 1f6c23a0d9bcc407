import { describe, expect, test } from 'vitest';
import { serviceError } from '../support/fake-aws/errors.js';
import { World } from '../support/fake-aws/index.js';
import { tarGzOf, tarOf } from '../support/fixtures/tar.js';
import { zipOf } from '../support/fixtures/zip.js';
import { always, noise, nth, post, smallFiles, withWrongCrc, writesOutput } from './fixtures.js';
import { arrivedAt, by, ENTRIES, expectSuccess, runsOf, secondsTaken, timeouts, ZIP } from './outages.js';
import { assertPromisesKept } from './promises.js';

describe.each(['plan', 'extract', 'finish'])('an outage that meets %s', (name) => {
  test.each([
    ['s3', 'serverError'],
    ['s3', 'hung'],
    ['dynamo', 'throttled'],
    ['sqs', 'serverError'],
  ])('costs no invocation if %s is %s for 45 seconds', async (service, fault) => {
    const world = await arrivedAt(name);
    world.outage({ service, fault, seconds: 45 });
    await world.runFor(90);
    expect(world.events()).toHaveLength(1);
    expect(world.faults.struck[fault]).toBeGreaterThan(2);
    expect(runsOf(world, name)).toHaveLength(1);
    await expectSuccess(world);
  });

  test('only delays the job if S3 fails for longer than all its tries', async () => {
    const world = await arrivedAt(name, { timeouts });
    world.outage({ service: 's3', seconds: 320 });
    await expectSuccess(world);
  });

  test('ends the job, and says why, once it has lasted for stallTimeout', async () => {
    const world = await arrivedAt(name, { timeouts, settings: { stallSeconds: 300 } });
    world.outage({ service: 's3', seconds: 3600 });
    const start = world.clock.now;
    await world.run(() => world.events().length > 0);
    expect(world.outcome().job).toMatchObject({
      state: 'failed',
      manifest: null,
      error: { code: 'internal', message: expect.stringMatching(/300 seconds.*(InternalError|outage)/) },
    });
    expect((world.clock.now - start) / 1000).toSatisfy((seconds) => seconds > 300 && seconds < 450);
    await world.run();
    expect(world.clock.now - start).toBeLessThan(600_000);
  });
});

test('three seconds of 500s in the middle of a task make it read and write nothing twice', async () => {
  const entries = smallFiles('docs', 300);
  const archive = tarGzOf(entries);
  const world = new World();
  world.put('a.tar.gz', archive);
  await world.run(() => world.files().size > 20);
  world.outage({ service: 's3', seconds: 3 });
  await expectSuccess(world, entries);
  expect(runsOf(world, 'extract')).toHaveLength(1);
  expect(world.requests.filter((request) => writesOutput(request) && !request.fault)).toHaveLength(entries.length);
});

test("an outage that ends just before the planner's time does is not blamed on the archive", async () => {
  const world = new World({ timeouts, network: { latencyMilliseconds: 2000 } });
  world.outage({ service: 's3', bucket: 'inbox', seconds: 26 });
  world.put('a.zip', ZIP);
  await expectSuccess(world);
});

test('a pack outlasts an outage', async () => {
  const world = new World({ timeouts });
  world.s3.PutObject({ Bucket: 'output', Key: 'in/a', Body: 'a' });
  await post(world, '/v1/packs', { prefix: 'in/', key: 'a.zip', format: 'zip' });
  await world.runUntilRequest(({ operation, input }) => operation === 'GetObject' && input.Bucket === 'output');
  world.outage({ service: 's3', seconds: 320 });
  await world.run();
  expect(world.outcome().job).toMatchObject({ state: 'succeeded', totals: { packed: 1 } });
  assertPromisesKept(world);
});

test('a job is cancelled promptly while the output bucket refuses writes, and warns of what they may have left', async () => {
  const world = new World({ settings: { outputPrefix: '{stem}/' } });
  world.outage({ bucket: 'output', operation: 'PutObject', seconds: 3600 });
  world.put('a.zip', ZIP);
  await world.runFor(60);
  await post(world, `/v1/jobs/${world.jobs()[0].id}/cancel`);
  await world.runFor(15);
  expect(world.outcome().job).toMatchObject({ state: 'cancelled', warnings: [{ code: 'unlisted_objects' }] });
});

test('the API reports an outage within seconds', async () => {
  const world = new World();
  world.outage({ service: 'dynamo', seconds: 3600 });
  const start = world.clock.now;
  expect(await world.api('GET', '/v1/jobs')).toMatchObject({ status: 500, body: { code: 'internal' } });
  expect(world.clock.now - start).toBeLessThan(5000);
});

test.each([
  ['s3', 'PutObject', 'KMS.ThrottlingException', 400],
  ['s3', 'GetObject', 'KMS.ThrottlingException', 400],
  ['s3', 'GetObject', 'KMS.KMSInternalException', 400],
  ['s3', 'PutObject', 'ConditionalRequestConflict', 409],
  ['sqs', 'SendMessage', 'KmsThrottled', 400],
])('%s %s is repeated after %s', async (service, operation, name, status) => {
  const world = new World();
  world.put('a.zip', ZIP);
  const perform = world[service][operation].bind(world[service]);
  let refusals = 12;
  world[service][operation] = (input) => {
    if (refusals-- > 0) throw serviceError(service, name, status);
    return perform(input);
  };
  await expectSuccess(world);
  expect(world.logs.filter(({ level }) => level === 'ERROR')).toEqual([]);
});

describe('a PUT that is never answered', () => {
  /** The first write hangs, and S3 carries it out 20 seconds later. */
  async function landingLate(archive, options) {
    const world = new World(options);
    world.faults.rules = [nth(0, writesOutput, 'hung')];
    world.put('a', archive);
    const { input } = await world.runUntilRequest(writesOutput);
    await world.runFor(20);
    world.s3.PutObject(input);
    await world.run();
    return world;
  }

  test.each([
    ['zip', zipOf],
    ['tar.gz', tarGzOf],
  ])('costs a %s less than 10 seconds', async (_, archiveOf) => {
    expect(secondsTaken(await expectSuccess(await landingLate(archiveOf(ENTRIES))))).toBeLessThan(10);
  });

  const twice = ['first', 'second'].map((data) => ({ path: 'twice', data }));
  test('cannot replace a later entry of the same path', async () => {
    await expectSuccess(await landingLate(tarOf(twice)), twice);
  });

  test('cannot replace an entry that the next invocation writes', async () => {
    const entries = [twice[0], { path: 'link', link: 'twice' }, { path: 'link', data: 'a pause' }, twice[1]];
    const world = await landingLate(tarOf(entries), { outOfTimeAfter: ['CopyObject'] });
    await expectSuccess(world, entries);
    expect(runsOf(world, 'extract').length).toBeGreaterThan(1);
  });

  test('cannot bring back an object of a stream whose checksum was wrong', async () => {
    const archive = withWrongCrc(tarGzOf(ENTRIES));
    const world = await landingLate(archive);
    expect(world.outcome().job.error.code).toBe('checksum_mismatch');
    expect(world.files().size).toBe(0);
  });

  test('cannot replace what the next job writes under a shared prefix', async () => {
    const world = new World({ settings: { outputPrefix: 'site/' } });
    const newer = [{ path: 'a', data: 'newer' }];
    world.faults.rules = [nth(0, writesOutput, 'hung')];
    world.put('1.zip', zipOf([{ path: 'a', data: 'older' }]));
    const { input } = await world.runUntilRequest(writesOutput);
    world.put('2.zip', zipOf(newer));
    await world.runFor(20);
    world.s3.PutObject(input);
    await expectSuccess(world, newer);
  });
});

test('a task that is poison still ends its job after its eight tries, also after an outage', async () => {
  const world = await arrivedAt('extract', { timeouts });
  world.outage({ service: 's3', seconds: 300 });
  world.faults.rules = [always((request) => by('extract')(request) && writesOutput(request), 'killedBefore')];
  await world.run();
  expect(world.outcome().job.error).toEqual({ code: 'internal', message: expect.stringMatching(/every attempt/) });
  expect(world.faults.struck.killedBefore).toBe(8);
});

test('a task whose eight tries all met an outage gets more', async () => {
  const world = await arrivedAt('extract', { timeouts });
  // SQS refuses the delayed copies, so each try uses up a receive.
  const isOut = () => runsOf(world, 'extract').length <= 8;
  const isCopy = (request) => by('extract')(request) && request.operation === 'SendMessage';
  world.faults.rules = [always((request) => isOut() && (writesOutput(request) || isCopy(request)), 'serverError')];
  await expectSuccess(world);
  expect(world.logs.map(({ message }) => message)).toContain('Giving a dead letter one more round');
});

test('a download that stalls again and again is an outage, and not a directory that is too slow to read', async () => {
  const world = new World({ timeouts: { plan: 120 } });
  const isEarlyRead = ({ operation, invocation }) => operation === 'GetObject' && invocation.id === 'plan-0';
  world.faults.rules = [always(isEarlyRead, 'bodyStalled')];
  const { job } = await world.extract('a.zip', zipOf({ 'a.bin': noise('stalls', 200_000) }));
  expect(job).toMatchObject({ state: 'succeeded', error: null });
});
