import { expect, test } from 'vitest';
import { always } from '../../faults/fixtures.js';
import { World } from '../../support/fake-aws/index.js';
import { tarOf } from '../../support/fixtures/tar.js';

test("a hard link's copy does not take the tags that something else gave its target", async () => {
  const world = new World();
  const put = world.s3.PutObject.bind(world.s3);
  world.s3.PutObject = (input) => put({ ...input, Tagging: 'scanned=yes' });
  await world.extract(
    'a.tar',
    tarOf([
      { path: 'file', data: 'a' },
      { path: 'link', link: 'file' },
    ]),
  );
  const tagged = [...world.s3.bucket('output').objects].map(([key, { tags }]) => [key.split('/').at(-1), tags]);
  expect(Object.fromEntries(tagged)).toEqual({ file: { scanned: 'yes' }, link: {} });
});

const LINKED = tarOf([
  { path: 'file', data: 'a' },
  { path: 'link', link: 'file' },
]);

test("a hard link's copy does not take its target's annotations", async () => {
  const world = new World();
  world.observers.push(({ operation, input }) => {
    if (operation === 'PutObject') world.s3.find(input).annotations = { summary: 'of the target' };
  });
  const { job } = await world.extract('a.tar', LINKED);
  expect(world.s3.find({ Bucket: 'output', Key: `${job.output.prefix}link` }).annotations).toBeUndefined();
});

test('a hard link in a versioned bucket is pinned by its ETag, since the role may not read versions', async () => {
  const world = new World({ versioned: ['inbox', 'output', 'state'] });
  const readsVersion = ({ operation, input }) =>
    /^output\/.*\?versionId=/.test(input.CopySource) ||
    (/^(Get|Head)Object$/.test(operation) && input.Bucket === 'output' && input.VersionId);
  world.faults.rules = [always(readsVersion, 'denied')];
  const { job, files } = await world.extract('a.tar', LINKED);
  expect([job.state, String(files.get('link'))]).toEqual(['succeeded', 'a']);
  const { input } = world.requests.find(({ operation }) => operation === 'CopyObject');
  expect(input.CopySourceIfMatch).toBe(world.s3.find({ Bucket: 'output', Key: `${job.output.prefix}file` }).etag);
});
