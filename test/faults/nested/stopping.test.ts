import { expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { noise } from '../../support/fixtures/content.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { always, post, writesOutput } from '../fixtures.js';

const inner = zipOf(Array.from({ length: 3 }, (_, n) => [`${n}.bin`, noise(4000, `${n}`)]));
const ARCHIVES = { 1: zipOf({ 'i.zip': inner }), 2: zipOf({ 'm.zip': zipOf({ 'i.zip': inner }) }) };

const isInnerWrite = (request) => writesOutput(request) && request.input.Key.includes('i.zip/');
const isStaging = ({ input }) => /\/staged\//.test(input.Key);
const intakeOf = (world) => world.lambda.sources.find(({ queue }) => queue === 'intake');
const recordsOf = (world) => [...world.dynamo.items.values()].filter(({ state }) => state);
const idAtDepth = (world, depth) => recordsOf(world)[depth].id.S;

function newWorld() {
  const settings = { outputPrefix: 'out/', nestedDepth: 2, concurrency: 4 };
  const world = new World({ settings, scale: 1 / 1024, timeouts: { finish: 30 } });
  const order = [];
  world.observers.push(({ operation, input }) => {
    if (operation === 'PutObject' && input.Bucket === 'output') order.push(input.Key === 'out/next' ? 'next' : 'inner');
    if (operation === 'SendMessage' && input.QueueUrl.endsWith('events')) order.push('event');
  });
  return { world, steps: () => order.filter((step, at) => step !== order[at - 1]) };
}

/** Leaves the inner job's writes unanswered, and lets them land 20 seconds later. */
function slowDownInnerWrites(world) {
  world.faults.rules.push((request) => {
    if (!isInnerWrite(request)) return undefined;
    world.clock.after(20_000, () => world.perform('s3', 'PutObject', request.input));
    return 'hung';
  });
}

/** Gives reap the dead letter of a finisher that has failed on every try. */
async function giveUpOn(world, depth) {
  const body = JSON.stringify({ v: 1, job: idAtDepth(world, depth), step: 'finish', retries: { revived: true } });
  while (!recordsOf(world)[depth].outcome) {
    world.lambda.invoke('reap', { Records: [{ body, eventSource: 'aws:sqs', attributes: {} }] });
    await world.runFor(0.5);
  }
}

test.each([
  [1, 0],
  [2, 0],
  [2, 1],
])('with jobs %i deep, reap ends the one at depth %i, and the event waits for the last write', async (depth, ended) => {
  const { world, steps } = newWorld();
  slowDownInnerWrites(world);
  world.put('a.zip', ARCHIVES[depth]);
  await world.runUntilRequest(isInnerWrite);
  world.put('next.zip', zipOf({ next: 'n' }));
  await giveUpOn(world, ended);
  const endedAt = world.clock.now;
  await world.run(() => world.events().length === 2);
  expect(world.clock.now - endedAt).toBeLessThan(200_000);
  await world.run();
  await world.runFor(30);
  expect(world.jobs().map(({ state }) => state)).toEqual(['failed', 'succeeded']);
  expect(steps()).toEqual(['inner', 'event', 'next', 'event']);
});

test('a cancelled job waits for an inner job that its finisher started just before it died', async () => {
  const { world, steps } = newWorld();
  slowDownInnerWrites(world);
  const savesPlace = ({ writes, input }) => writes && /\/finish-/.test(input.Key);
  world.faults.rules.push(
    always((request) => savesPlace(request) && !world.faults.struck.killedBefore, 'killedBefore'),
  );
  world.put('a.zip', ARCHIVES[1]);
  await world.runUntilRequest(isInnerWrite);
  world.put('next.zip', zipOf({ next: 'n' }));
  await post(world, `/v1/jobs/${idAtDepth(world, 0)}/cancel`);
  await world.run();
  await world.runFor(30);
  expect(world.jobs().map(({ state }) => state)).toEqual(['cancelled', 'succeeded']);
  expect(steps()).toEqual(['inner', 'event', 'next', 'event']);
});

test('an inner job that is planned after its outer job has ended writes nothing', async () => {
  const { world, steps } = newWorld();
  world.put('a.zip', ARCHIVES[1]);
  await world.runUntilRequest(isStaging);
  const intake = intakeOf(world);
  intake.paused = true;
  await world.run(() => recordsOf(world).length === 2);
  await giveUpOn(world, 0);
  intake.paused = false;
  await world.run();
  expect(steps()).toEqual(['event']);
});
