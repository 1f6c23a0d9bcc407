import { expect, onTestFinished, test, vi } from 'vitest';
import { connectExternalS3 } from '../../packages/local/external-s3.js';
import { startLocalStack } from '../../packages/local/index.js';
import { scriptedServer } from '../client/support.js';

const LONG = 'x'.repeat(1000);

test.each([
  [{ exclude: [''] }, 'What to exclude must be a list of globs, none of them empty; got [""].'],
  [{ include: '*.csv' }, 'What to include must be a list of globs'],
  [{ outputPrefix: '{stem}' }, 'The output prefix must end with a slash; got "{stem}".'],
  [{ outputPrefix: './out/' }, 'must not have an empty, "." or ".." segment'],
  [{ outputPrefix: '{date}/' }, 'may use only {key}, {dir}, {name}, {stem}, {id}'],
  [{ inboxPrefix: '/in/' }, 'The inbox prefix must not start with a slash'],
  [{ objectRules: [{ glob: '*', cacheControl: LONG, contentDisposition: LONG }] }, 'bytes of system metadata'],
])('refuses %j, as the construct does', async (settings, message) => {
  await expect(startLocalStack({ settings })).rejects.toMatchObject({
    code: 'invalid_option',
    message: expect.stringContaining(message),
  });
});

test('creates the buckets in another S3 from a machine that is set to dual-stack endpoints', async () => {
  vi.stubEnv('AWS_USE_DUALSTACK_ENDPOINT', 'true');
  onTestFinished(() => vi.unstubAllEnvs());
  const { url, seen } = await scriptedServer(() => [200, '']);
  await connectExternalS3(url);
  expect(seen.map(({ method, target }) => `${method} ${target}`)).toEqual(
    ['inbox', 'output', 'state'].map((name) => `PUT /uncrate-${name}/`),
  );
});
