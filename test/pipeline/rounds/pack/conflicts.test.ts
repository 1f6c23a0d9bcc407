import { unzipSync } from 'fflate';
import { expect, test } from 'vitest';
import { assertFiles, MiB, noise, post } from '../../../faults/fixtures.js';
import { assertPromisesKept } from '../../../faults/promises.js';
import { s3Error } from '../../../support/fake-aws/errors.js';
import { World } from '../../../support/fake-aws/index.js';

const SMALL = new Map([['a.txt', Buffer.from('a')]]);
const LARGE = new Map([...SMALL, ['b.bin', noise('b', 8.5 * MiB)]]);

/** Packs the files, and answers 409 to the first writes of the archive. An upload that got a 409 never completes. */
async function packDespite(conflicts, files, meanwhile = () => undefined) {
  const world = new World();
  for (const [path, Body] of files) world.s3.PutObject({ Bucket: 'output', Key: `in/${path}`, Body });
  const refused = [];
  for (const operation of ['PutObject', 'CompleteMultipartUpload']) {
    const perform = world.s3[operation].bind(world.s3);
    world.s3[operation] = (input) => {
      const isDoomed = input.UploadId && refused.includes(input.UploadId);
      if (!isDoomed && (!input.IfNoneMatch || refused.length === conflicts)) return perform(input);
      refused.push(input.UploadId);
      meanwhile(world);
      throw s3Error('ConditionalRequestConflict', 409);
    };
  }
  await post(world, '/v1/packs', { prefix: 'in/', key: 'a.zip', format: 'zip' });
  await world.run();
  assertPromisesKept(world);
  return { ...world.outcome(), archive: world.files().get('a.zip'), refused };
}

test.each([
  ['single PUT is sent again', SMALL],
  ['multipart upload is made anew', LARGE],
])("after a 409, a pack's %s", async (_, files) => {
  const { job, entries, archive, refused } = await packDespite(1, files);
  expect([job.state, refused.length]).toEqual(['succeeded', 1]);
  expect(entries.map(({ path }) => path)).toEqual([...files.keys()]);
  expect(job.progress.entriesDone).toBe(files.size);
  assertFiles(new Map(Object.entries(unzipSync(archive))), files);
});

test.each([
  ['single PUT', SMALL],
  ['multipart upload', LARGE],
])('a %s that lost to another write leaves that object alone', async (_, files) => {
  const theirs = (world) => world.s3.PutObject({ Bucket: 'output', Key: 'a.zip', Body: 'theirs' });
  const { job, archive } = await packDespite(1, files, theirs);
  expect([job.error.code, archive.toString()]).toEqual(['destination_exists', 'theirs']);
});

test('a pack whose third upload also gets a 409 ends', async () => {
  const { job, archive, refused } = await packDespite(Number.POSITIVE_INFINITY, LARGE);
  expect([job.error.code, archive, refused.length]).toEqual(['destination_exists', undefined, 3]);
});
