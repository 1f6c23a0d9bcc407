import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { noise } from '../../support/fixtures/content.js';
import { tarGzOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { always, post, writesOutput } from '../fixtures.js';
import { TINY } from '../split/archives.js';
import { codesOf, deploy, drop, objectAt, prunedPaths } from './support.js';

const settings = { outputPrefix: 'out/', prune: true, nestedDepth: 1 };
const DAY = 86_400;
const pathsOf = ({ files }) => [...files.keys()].sort();
const listings = ({ requests }) =>
  requests.filter(({ operation, input }) => operation === 'ListObjectsV2' && input.Bucket === 'output').length;

/** Leaves the first PUT of a path unanswered. Gives a function that makes that PUT land. */
function holdBack(world, path) {
  let held = null;
  world.faults.rules.push((request) => {
    if (held || !writesOutput(request) || request.input.Key !== `out/${path}`) return undefined;
    held = request.input;
    return 'hung';
  });
  return () => world.s3.PutObject(held);
}

/** Runs a job whose worker dies before it logs its files, and that is cancelled before the work is repeated. */
async function crash(world, archive) {
  const logs = ({ writes, input, invocation }) => writes && input.Bucket === 'state' && invocation.name === 'extract';
  world.faults.rules = [always(logs, 'killedBefore')];
  world.put('a', archive);
  await world.runUntilRequest(({ fault }) => fault === 'killedBefore');
  await post(world, `/v1/jobs/${world.jobs().at(-1).id}/cancel`);
  await world.run();
  world.faults.rules = [];
}

function copy(world, from, to, changes = {}) {
  const { body, contentType, metadata } = objectAt(world, `out/${from}`);
  const object = { Body: body, ContentType: contentType, Metadata: metadata };
  world.s3.PutObject({ Bucket: 'output', Key: `out/${to}`, ...object, ...changes });
}

describe('a PUT that lands after its job has ended is pruned', () => {
  test.each([
    ['a zip', zipOf({ late: 'l' }), 'late'],
    ['a tar.gz', tarGzOf({ late: 'l' }), 'late'],
    ['an inner job', zipOf({ 'i.zip': zipOf({ late: 'l', filler: noise(20_000) }) }), 'i.zip/late'],
  ])('if it is from %s', async (_, archive, path) => {
    const world = new World({ settings, scale: TINY });
    const land = holdBack(world, path);
    await drop(world, 'a', archive);
    await world.runFor(300);
    land();
    await world.skip(40 * DAY);
    const second = await drop(world, 'a', zipOf({ new: 'n' }));
    expect([pathsOf(second), prunedPaths(world, second.job).at(-1)]).toEqual([['new'], path]);
  });

  test.each([
    ['pruned', { new: 'n' }],
    ['replaced', { late: 'other' }],
  ])('if the next job has %s its file meanwhile', async (_, between) => {
    const world = new World({ settings });
    const land = holdBack(world, 'late');
    await drop(world, 'a', zipOf({ late: 'l' }));
    await drop(world, 'a', zipOf(between));
    land();
    expect(pathsOf(await drop(world, 'a', zipOf({ new: 'n' })))).toEqual(['new']);
  });
});

test('what a killed worker wrote is pruned, but not the copies and edits of others', async () => {
  const world = new World({ settings });
  await crash(world, zipOf({ a: 'a', headers: 'h', content: 'c', later: 'l', taken: 't', z: 'z' }));
  copy(world, 'a', 'backup');
  copy(world, 'headers', 'headers', { CacheControl: 'no-cache' });
  copy(world, 'content', 'content', { Body: 'longer' });
  world.s3.PutObject({ Bucket: 'output', Key: 'out/foreign', Body: 'f' });
  await crash(world, zipOf({ second: 's' }));
  await drop(world, 'other.zip', zipOf({ taken: 't' }));
  await world.skip(DAY);
  copy(world, 'later', 'later', { Body: 'L' });
  const next = await drop(world, 'a', zipOf({ new: 'n' }));
  expect(prunedPaths(world, next.job)).toEqual(['a', 'second', 'z']);
  expect(pathsOf(next)).toEqual(['backup', 'content', 'foreign', 'headers', 'later', 'new', 'taken']);
});

test('the files of a job that never updated the ledger are pruned', async () => {
  const world = new World({ settings, timeouts: { finish: 30 } });
  world.faults.rules = [always(({ writes, input }) => writes && /head\.json$/.test(input.Key), 'killedBefore')];
  expect(codesOf((await drop(world, 'a', zipOf({ old: 'o' }))).job)).toEqual(['tidying_unfinished']);
  world.faults.rules = [];
  expect(pathsOf(await drop(world, 'a', zipOf({ new: 'n' })))).toEqual(['new']);
});

test('a stray that is excluded, or that S3 refuses to delete, joins the ledger', async () => {
  const world = new World({ settings });
  await crash(world, zipOf({ excluded: 'e', refused: 'r', refused2: 'r' }));
  await world.skip(DAY);
  deploy(world, { exclude: ['excluded'] });
  world.s3.refuseInBatch = () => 'AccessDenied';
  const second = await drop(world, 'a', zipOf({ excluded: 'e', new: 'n' }));
  expect([codesOf(second.job), second.job.pruned.count]).toEqual([['delete_denied'], 0]);
  world.s3.refuseInBatch = () => false;
  const third = await drop(world, 'a', zipOf({ new: 'n' }));
  expect([pathsOf(third), listings(third)]).toEqual([['new'], 0]);
});

test('a job lists the prefix only after one that may have left strays', async () => {
  const world = new World({ settings, scale: TINY });
  const archive = zipOf({ 'i.zip': zipOf({ filler: noise(20_000) }) });
  await drop(world, 'a', archive);
  expect(listings(await drop(world, 'a', archive))).toBe(0);
});

test('a search that pauses after each page, and dies after a delete, reports every stray once', async () => {
  const world = new World({ settings, secondsPerLook: { finish: 700 } });
  await crash(world, zipOf({ a: 'a', y: 'y', z: 'z' }));
  await world.skip(DAY);
  for (let n = 0; n < 1500; n++) world.s3.PutObject({ Bucket: 'output', Key: `out/f${n}`, Body: '' });
  const deletes = ({ operation, input }) => /^DeleteObject/.test(operation) && input.Bucket === 'output';
  world.faults.rules = [always(deletes, 'killedAfter')];
  const { job, files, requests } = await drop(world, 'a', zipOf({ new: 'n' }));
  expect([prunedPaths(world, job), job.pruned.count, files.size]).toEqual([['a', 'y', 'z'], 3, 1501]);
  expect(requests.filter(({ operation }) => operation === 'HeadObject').length).toBeLessThan(30);
});

test('the seal gives way to metadata that only just fits', async () => {
  const objectRules = [{ glob: '**', metadata: { m: 'x'.repeat(2048 - 110) } }];
  const world = new World({ settings: { ...settings, objectRules } });
  expect((await drop(world, 'a', zipOf({ old: 'o' }))).job.state).toBe('succeeded');
  expect(pathsOf(await drop(world, 'a', zipOf({ new: 'n' })))).toEqual(['new']);
});
