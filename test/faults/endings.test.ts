import { describe, expect, test } from 'vitest';
import { World } from '../support/fake-aws/index.js';
import { tarGzOf, tarOf } from '../support/fixtures/tar.js';
import { zipOf } from '../support/fixtures/zip.js';
import {
  ANY_RATIO,
  always,
  assertFiles,
  filesOf,
  MiB,
  noise,
  nth,
  post,
  readsInbox,
  replaced,
  SHORT_TIMEOUTS,
  smallFiles,
  writesOutput,
} from './fixtures.js';
import { assertPromisesKept } from './promises.js';
import { begin } from './scenarios.js';

const by = (name) => (request) => request.invocation.name === name;
const secondsTaken = ({ createdAt, finishedAt }) => (Date.parse(finishedAt) - Date.parse(createdAt)) / 1000;
const SMALL_ZIP = zipOf(smallFiles('docs', 3));

async function ending(world) {
  await world.run();
  assertPromisesKept(world);
  return world.outcome();
}

describe.each([
  ['zip', zipOf],
  ['tar', tarOf],
])('a %s that changes during its job', (_, archiveOf) => {
  const version = (seed) => [0, 1, 2, 3].map((n) => ({ path: `${n}.bin`, data: noise(seed + n, MiB), stored: true }));
  const [old, other] = [version('old'), archiveOf(version('new'))];
  const CHANGES = {
    overwritten: (world) => world.put('a', other, { notify: false }),
    deleted: (world) => world.s3.DeleteObject({ Bucket: 'inbox', Key: 'a' }),
  };
  const MOMENTS = {
    'before it is planned': () => undefined,
    'once it is being read': (world) =>
      world.runUntilRequest((request) => by('extract')(request) && readsInbox(request)),
  };
  const cases = Object.keys(CHANGES).flatMap((change) => Object.keys(MOMENTS).map((moment) => [change, moment]));

  async function changed(change, moment, versioned) {
    const world = new World({ versioned });
    world.put('a', archiveOf(old));
    await MOMENTS[moment](world);
    CHANGES[change](world);
    return ending(world);
  }

  test.each(cases)('%s %s ends source_changed, with no byte of the new version', async (change, moment) => {
    const { job, files } = await changed(change, moment, false);
    expect(job).toMatchObject({ state: 'failed', error: { code: 'source_changed' } });
    assertFiles(files, filesOf(old.filter(({ path }) => files.has(path))));
  });

  test.each(cases)('%s %s is extracted from its version, if the bucket has that', async (change, moment) => {
    const { job, files } = await changed(change, moment, true);
    expect(job.state).toBe('succeeded');
    assertFiles(files, filesOf(old));
  });
});

describe('denied access ends the job at once', () => {
  const bucket = (name) => (request) => request.input.Bucket === name;
  test.each([
    ['to the inbox', readsInbox],
    ['to the inbox, after planning', (request) => by('extract')(request) && readsInbox(request)],
    ['to the output bucket', bucket('output')],
    ['to the state bucket', bucket('state')],
    ['to the state bucket, after planning', (request) => !by('plan')(request) && bucket('state')(request)],
  ])('%s', async (_, isDenied) => {
    const world = new World();
    world.faults.rules = [always(isDenied, 'denied')];
    world.put('a.zip', SMALL_ZIP);
    const { job } = await ending(world);
    expect(job).toMatchObject({ state: 'failed', error: { code: 'access_denied' } });
    expect(secondsTaken(job)).toBeLessThan(1);
  });
});

describe('reap ends, with an event,', () => {
  const timeouts = { plan: 5, extract: 5, finish: 5 };

  test('a job with a poison task, and lists what the other tasks wrote', async () => {
    const world = new World({ timeouts, settings: { limits: ANY_RATIO } });
    world.faults.rules = [always(({ input }) => /\/poison$/.test(input.Key), 'killedAfter')];
    const entries = [
      { path: 'good', data: 'good' },
      replaced('poison'),
      replaced('poison'),
      { path: 'poison', data: 'x' },
    ];
    world.put('a.zip', zipOf(entries));
    const { job, files } = await ending(world);
    expect(job).toMatchObject({
      state: 'failed',
      error: { code: 'internal', message: expect.stringMatching(/extract/) },
    });
    expect([...files.keys()]).toEqual(['good']);
  });

  test.each([
    ['before it has made the job', by('plan')],
    ['after it has made the job', (request) => by('plan')(request) && request.input.Bucket === 'state'],
  ])('an upload that kills the planner %s', async (_, kills) => {
    const world = new World({ timeouts });
    world.faults.rules = [always(kills, 'killedBefore')];
    world.put('a.zip', SMALL_ZIP);
    const { job } = await ending(world);
    expect(job).toMatchObject({ state: 'failed', error: { code: 'internal', message: expect.stringMatching(/plan/) } });
    expect(job).toMatchObject({ source: { key: 'a.zip' }, manifest: null });
  });

  test('a poison pack job, and aborts its upload', async () => {
    const world = await begin('pack');
    await world.runUntilRequest(({ operation }) => operation === 'UploadPart');
    world.faults.rules = [always(by('extract'), 'killedAfter')];
    expect((await ending(world)).job).toMatchObject({ state: 'failed', error: { code: 'internal' } });
    expect(world.files().has('a.zip')).toBe(false);
  });

  test('a job that kills the finisher', async () => {
    const world = new World({ timeouts });
    world.faults.rules = [always(by('finish'), 'killedBefore')];
    const { job } = await world.extract('a.zip', SMALL_ZIP);
    expect(job).toMatchObject({
      state: 'failed',
      error: { code: 'internal', message: expect.stringMatching(/finish/) },
    });
  });

  test('a job whose event the finisher never manages to send', async () => {
    const world = new World({ timeouts });
    world.faults.rules = [always((request) => by('finish')(request) && request.service === 'sqs', 'serverError')];
    world.put('a.zip', SMALL_ZIP);
    expect((await ending(world)).job.state).toBe('succeeded');
  });

  test('a job that has stalled, and its late task then writes nothing', async () => {
    const world = new World({ settings: { stallSeconds: 600 } });
    const tasks = world.lambda.sources.find(({ queue }) => queue === 'tasks');
    tasks.paused = true;
    const { job } = await world.extract('a.zip', SMALL_ZIP);
    expect(job).toMatchObject({ state: 'failed', error: { code: 'internal', message: expect.stringMatching(/600/) } });
    expect(secondsTaken(job)).toBeLessThan(600 + 61);
    tasks.paused = false;
    expect((await ending(world)).files.size).toBe(0);
  });

  test('a task whose requests are never answered', async () => {
    const world = new World({ timeouts, settings: { stallSeconds: 300 } });
    world.faults.rules = [always(writesOutput, 'hung')];
    world.put('a.zip', SMALL_ZIP);
    expect((await ending(world)).job).toMatchObject({ state: 'failed', error: { code: 'internal' } });
  });
});

describe('cancel', () => {
  const cancel = (world) => post(world, `/v1/jobs/${world.jobs()[0].id}/cancel`);
  const entries = Array.from({ length: 80 }, (_, n) => ({ path: `${n}.bin`, data: noise(n, 100_000), stored: true }));

  test.each([
    ['zip', zipOf],
    ['tar.gz', tarGzOf],
  ])('stops a %s within seconds, and the manifest lists what was written', async (format, archiveOf) => {
    const world = new World({ network: { bytesPerSecond: 200_000 } });
    world.put('a', archiveOf(entries));
    await world.runUntilRequest(writesOutput);
    const asked = world.clock.now;
    expect((await cancel(world)).status).toBe(202);
    const { job, files, entries: lines } = await ending(world);
    expect(job).toMatchObject({ state: 'cancelled', error: null });
    expect(Date.parse(job.finishedAt) - asked).toBeLessThan(3000);
    expect(files.size).toBeGreaterThan(0);
    expect(files.size).toBeLessThan(entries.length);
    if (format === 'zip') expect(lines).toHaveLength(entries.length);
  });

  test.each([
    ['a zip', 'zip'],
    ['a tar.gz', 'tar.gz'],
    ['a tar.gz with a shared prefix', 'tar.gz', { settings: { outputPrefix: '{stem}/' } }],
    ['a pack', 'pack'],
  ])('aborts the upload that %s has open between two hops', async (_, name, options = {}) => {
    const world = await begin(name, options);
    await world.runUntilRequest(({ operation }) => operation === 'UploadPart');
    world.lambda.sources.find(({ queue }) => queue === 'tasks').paused = true;
    await world.runFor(5);
    expect(world.s3.uploads.size).toBe(1);
    await cancel(world);
    expect((await ending(world)).job.state).toBe('cancelled');
  });

  test('leaves an empty upload whose id a pack job never learnt to the lifecycle rule', async () => {
    const world = await begin('pack', {}, [nth(0, ({ operation }) => /^CreateM/.test(operation), 'answerLost')]);
    await world.run(() => world.s3.uploads.size === 2);
    await cancel(world);
    expect((await ending(world)).job.state).toBe('cancelled');
    expect([...world.s3.uploads.values()].map(({ parts }) => parts.size)).toEqual([0]);
  });

  test('before planning leaves no manifest', async () => {
    const world = new World();
    world.put('a.zip', SMALL_ZIP, { notify: false });
    world.lambda.sources.find(({ queue }) => queue === 'intake').paused = true;
    await post(world, '/v1/jobs', { key: 'a.zip' });
    await cancel(world);
    expect((await ending(world)).job).toMatchObject({ state: 'cancelled', manifest: null });
  });

  /** The first hop logs `twice`. The second overwrites it, writes `lost`, and dies. */
  async function cancelAfterLostWork(settings, rules = []) {
    const world = new World({ settings, timeouts: SHORT_TIMEOUTS, outOfTimeAfter: ['CopyObject'] });
    world.faults.rules = [nth(0, ({ input }) => /results-0-2$/.test(input.Key), 'killedBefore'), ...rules];
    const first = [{ path: 'twice', data: 'first' }, { path: 'link', link: 'twice' }, { path: 'twice/' }];
    const filler = { path: 'filler', data: Buffer.alloc(2 * MiB) };
    world.put('a.tar', tarOf([...first, filler, { path: 'twice', data: 'second' }, { path: 'lost', data: 'lost' }]));
    await world.runUntilRequest(({ fault }) => fault === 'killedBefore');
    expect([...world.files().keys()].some((key) => key.endsWith('/lost'))).toBe(true);
    await cancel(world);
    const { job } = await ending(world);
    expect(job.state).toBe('cancelled');
    return world;
  }

  test('takes back what a killed worker wrote, also if the finisher is killed as it does so', async () => {
    const isManifest = ({ input }) => /^manifests/.test(input.Key);
    const world = await cancelAfterLostWork({}, [nth(0, isManifest, 'killedBefore')]);
    expect(world.faults.struck.killedBefore).toBe(2);
  });

  test('under a shared prefix, warns of what a killed worker wrote', async () => {
    const { job, entries } = (await cancelAfterLostWork({ outputPrefix: '{stem}/' })).outcome();
    expect(job.warnings.map(({ code }) => code)).toContain('unlisted_objects');
    expect(entries[0]).toMatchObject({ path: 'twice', status: 'failed' });
  });
});
