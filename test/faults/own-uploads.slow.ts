import { describe, expect, test } from 'vitest';
import { World } from '../support/fake-aws/index.js';
import { tarGzOf, tarOf } from '../support/fixtures/tar.js';
import { zipOf } from '../support/fixtures/zip.js';
import { content, MiB, noise, nth, post, SHORT_TIMEOUTS, smallFiles } from './fixtures.js';
import { TINY } from './split/archives.js';

const LARGE = { path: 'a.bin', data: content('large', 9 * MiB) };
const SPLIT = { path: 'a.bin', data: noise('split', 150_000) };

const openIds = (world) => [...world.s3.uploads.keys()];
const beginTheirs = (world, Key) => world.s3.CreateMultipartUpload({ Bucket: 'output', Key }).UploadId;
const isPart = ({ operation, input }) => /^UploadPart/.test(operation) && input.Bucket === 'output';

function sharing(options = {}) {
  const settings = { outputPrefix: '{stem}/', nestedDepth: 1, limits: { maxRatio: 1e9 } };
  return new World({ settings, timeouts: SHORT_TIMEOUTS, ...options });
}

describe.each([
  ['a large file', 'site/a.bin', () => tarGzOf([LARGE]), 1],
  ['a file in segments', 'site/a.bin', () => tarOf([SPLIT]), TINY],
  ['a file of an inner job', 'site/in.tar/a.bin', () => zipOf([{ path: 'in.tar', data: tarOf([SPLIT]) }]), TINY],
])("under a shared prefix, someone else's upload to the key of %s", (_, key, archive, scale) => {
  test('stays open when the job succeeds', async () => {
    const world = sharing({ scale });
    const theirs = beginTheirs(world, key);
    expect((await world.extract('site.zip', archive())).job.state).toBe('succeeded');
    expect(openIds(world)).toEqual([theirs]);
  });

  test.each(['succeeded', 'cancelled'])('is all that is open after a worker died and the job %s', async (state) => {
    const world = sharing({ scale });
    const theirs = beginTheirs(world, key);
    world.faults.rules = [nth(0, isPart, 'killedAfter')];
    world.put('site.zip', archive());
    await world.runUntilRequest(({ fault }) => fault === 'killedAfter');
    if (state === 'cancelled') await post(world, `/v1/jobs/${world.jobs()[0].id}/cancel`, undefined);
    await world.run();
    expect(world.outcome().job.state).toBe(state);
    const others = [...world.s3.uploads.values()].filter(({ UploadId }) => UploadId !== theirs);
    expect([world.s3.uploads.has(theirs), others]).toEqual([true, []]);
  });
});

test("a pack job leaves someone else's upload to its key open", async () => {
  const world = new World({ timeouts: SHORT_TIMEOUTS });
  world.s3.PutObject({ Bucket: 'output', Key: 'files/a.bin', Body: noise('pack', 9 * MiB) });
  const theirs = beginTheirs(world, 'all.tar');
  world.faults.rules = [nth(0, isPart, 'killedAfter')];
  await post(world, '/v1/packs', { prefix: 'files/', key: 'all.tar', format: 'tar' });
  await world.run();
  expect(world.outcome().job.state).toBe('succeeded');
  expect(openIds(world)).toEqual([theirs]);
});

test('a job of small files stores and reads no receipts', async () => {
  const world = sharing();
  await world.extract('site.zip', zipOf(smallFiles('docs', 20)));
  expect(world.requests.filter(({ input }) => `${input.Key ?? input.Prefix}`.includes('/receipts/'))).toEqual([]);
});
