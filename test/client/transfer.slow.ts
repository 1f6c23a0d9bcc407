import { Readable } from 'node:stream';
import { afterEach, expect, test, vi } from 'vitest';
import { Uncrate } from '../../packages/client/index.js';
import { CREATED, connectionTo, scriptedClient, scriptedServer } from './support.js';

const PART = 8 * 2 ** 20;
const DENIED = '<Error><Code>AccessDenied</Code></Error>';
const COMPLETED = '<CompleteMultipartUploadResult><ETag>"e"</ETag></CompleteMultipartUploadResult>';
const accept = ({ method, query }) => [200, 'uploads' in query ? CREATED : method === 'POST' ? COMPLETED : ''];

afterEach(() => vi.unstubAllEnvs());

test.each([
  [[PART], [PART]],
  [
    [PART, 1],
    [PART, 1],
  ],
  [
    [3, 2 * PART - 3],
    [PART, PART],
  ],
])('chunks of %j bytes go in parts of %j', async (lengths, expected) => {
  const { client, seen } = await scriptedClient(accept);
  await client.drop(Readable.from(lengths.map((length) => Buffer.alloc(length))), { key: 'a' });
  const puts = seen.filter(({ method }) => method === 'PUT').sort((a, b) => a.query.partNumber - b.query.partNumber);
  expect(puts.map(({ body }) => body.length)).toEqual(expected);
  expect(seen).toHaveLength(expected.length === 1 ? 1 : expected.length + 2);
});

test('a stream of text is sent as UTF-8', async () => {
  const { client, seen } = await scriptedClient(accept);
  expect((await client.drop(Readable.from(['é', 'a']), { key: 'a' })).size).toBe(3);
  expect(seen[0].body).toBe('éa');
});

test('a refused part stops the upload, closes its source and removes the other parts', async () => {
  const { client, seen } = await scriptedClient((call) =>
    call.query.partNumber === '1' ? [403, DENIED] : accept(call),
  );
  const endless = new Readable({ read: () => endless.push(Buffer.alloc(2 ** 20)) });
  await expect(client.drop(endless, { key: 'a' })).rejects.toMatchObject({ code: 'access_denied' });
  expect(seen.at(-1)).toMatchObject({ method: 'DELETE', query: { uploadId: '1' } });
  await expect.poll(() => endless.destroyed).toBe(true);
});

test('an upload in parts to AWS announces its checksums and its encryption', async () => {
  const { url, seen } = await scriptedServer(accept);
  vi.stubEnv('AWS_ENDPOINT_URL', url);
  const client = new Uncrate(connectionTo(url, { s3: undefined, inboxEncryption: { algorithm: 'AES256' } }));
  await client.drop(Buffer.alloc(PART + 1), { key: 'a' });
  expect(seen[0].headers).toMatchObject({
    'x-amz-checksum-algorithm': 'CRC32',
    'x-amz-server-side-encryption': 'AES256',
  });
  expect(seen[1].headers).toHaveProperty('x-amz-checksum-crc32');
});
