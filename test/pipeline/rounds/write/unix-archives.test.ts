import { expect, test } from 'vitest';
import { World } from '../../../support/fake-aws/index.js';
import { noise } from '../../../support/fixtures/content.js';
import { arOf, buildCpio, cpioOf } from '../../../support/fixtures/cpio-ar.js';

test.each([
  ['cpio', (files) => cpioOf(files, 'crc')],
  ['ar', arOf],
])('%s fans out', async (format, pack) => {
  const content = { a: noise(17 << 20, 'a'), b: noise(17 << 20, 'b') };
  const world = new World();
  const { job, files } = await world.extract('upload', pack(content));
  const tasks = world.lambda.invocations.filter(({ name }) => name === 'extract').length;
  expect([job.state, job.format, tasks]).toEqual(['succeeded', format, 2]);
  for (const [path, data] of Object.entries(content)) expect(data.equals(files.get(path))).toBe(true);
});

test("a cpio's hard links become objects with the bytes that come with their last name", async () => {
  const link = (name, data = '') => ({ name, data, inode: 7, links: 3 });
  const { job, files } = await new World().extract('a.cpio', buildCpio([link('a'), link('b'), link('c', 'shared')]));
  expect(job.state).toBe('succeeded');
  expect([...files].map(([path, data]) => `${path} ${data}`).sort()).toEqual(['a shared', 'b shared', 'c shared']);
});
