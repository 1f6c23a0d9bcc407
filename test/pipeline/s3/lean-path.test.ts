import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { ENV } from '../../../packages/contract/index.js';
import { fetchFirst } from '../../../packages/pipeline/rounds/pack/read-ahead.js';
import { createRuntime } from '../../../packages/pipeline/runtime/runtime.js';
import { ObjectChanged, readObject } from '../../../packages/pipeline/s3/download.js';
import { listOutput } from '../../../packages/pipeline/s3/lean-list.js';
import { putObject } from '../../../packages/pipeline/s3/put.js';

const credentials = { accessKeyId: 'test', secretAccessKey: 'test', sessionToken: 'to+ken/==' };
let s3;
let received;
let statuses;
let stored;
let logs;

const server = createServer(async (request, response) => {
  const { method, url, headers } = request;
  received.push({ method, url, headers, body: (await buffer(request)).toString() });
  const status = (!isFromSdk(request) && stored.leanStatus) || (statuses.shift() ?? 200);
  if (status === 0) request.socket.destroy();
  else if (status === stored.leanStatus) response.writeHead(status).end();
  else if (stored.answer) stored.answer(headers, response);
  else if (stored.enforcesIfMatch && headers['if-match']) response.writeHead(412).end();
  else if (method !== 'PUT') response.writeHead(status, stored.headers).end(stored.body);
  else
    response.writeHead(status, { etag: '"abc"' }).end(status === 403 ? '<Error><Code>AccessDenied</Code></Error>' : '');
});

beforeAll(async () => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
});
beforeEach(() => {
  // What is known of the lean path goes with the SDK's client, so each test has its own.
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  s3 = new S3Client({ endpoint, region: 'eu-north-1', credentials, forcePathStyle: true, maxAttempts: 1 });
  [received, statuses, logs] = [[], [], []];
  stored = { body: 'hello', headers: { etag: '"abc"', 'content-length': 5, 'x-amz-checksum-crc32': 'NhCmhg==' } };
});
afterAll(() => {
  server.closeAllConnections();
  server.close();
});

/** Every variable is `out`, which is what the output bucket must be called. */
const envWith = (json) => new Proxy({}, { get: (_, name) => (JSON_VARIABLES.includes(name) ? json[name] : 'out') });
const JSON_VARIABLES = [ENV.settings, ENV.settingsFile, ENV.encryptionHeaders];
const leanServices = (env = envWith({})) => ({
  ...createRuntime(env, { s3, sleep: async () => undefined, log: (fields) => logs.push(fields) }),
  lean: true,
});

const get = (key) =>
  fetchFirst(leanServices(), {
    bucket: 'out',
    key,
    etag: 'abc',
    size: 5,
    range: [0, 5],
    signal: new AbortController().signal,
  });

function put(key, options) {
  const target = { bucket: 'out', key, contentType: 'text/plain', metadata: { modified: 'then' } };
  return putObject(leanServices(), target, [Buffer.from('hel'), Buffer.from('lo')], options);
}

const isFromSdk = ({ headers }) => 'amz-sdk-invocation-id' in headers;

/** What the SDK's own signer makes of the request as it arrived. */
async function sdkSignature({ method, url, headers }) {
  const names = /SignedHeaders=([^,]+)/.exec(headers.authorization)[1].split(';');
  const [path, search] = url.split('?');
  const query = Object.fromEntries(new URLSearchParams(search));
  const request = { method, path, query, headers: Object.fromEntries(names.map((name) => [name, headers[name]])) };
  const signingDate = new Date(headers['x-amz-date'].replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'));
  const signer = await s3.config.signer({ name: 'sigv4', signingName: 's3', signingRegion: 'eu-north-1' });
  return (await signer.sign(request, { signingDate })).headers.authorization;
}

test.each(['a.txt', "a b+c&d=e?f#g%20(h)!*'~", 'тест/名前/😀', '/a//b/./../c\\d/'])(
  'a write of %s is signed as the SDK would, with the session token',
  async (key) => {
    expect(await put(key)).toBe('abc');
    const [request] = received;
    expect([received.length, isFromSdk(request), request.body]).toEqual([1, false, 'hello']);
    expect(decodeURIComponent(request.url)).toBe(`/out/${key}`);
    expect(request.headers).toMatchObject({
      'x-amz-security-token': 'to+ken/==',
      'x-amz-checksum-crc32': 'NhCmhg==',
      'x-amz-meta-modified': 'then',
      authorization: await sdkSignature(request),
    });
    expect(request.headers.authorization).toMatch(/x-amz-checksum-crc32;.*x-amz-security-token/);
  },
);

test.each([0, 307, 500, 503])('a write that is answered %d is handed to the SDK', async (status) => {
  statuses = [status];
  const throttle = { slowDown: vi.fn() };
  expect(await put('a', { throttle })).toBe('abc');
  expect(received.map(isFromSdk)).toEqual([false, true]);
  expect(received[1]).toMatchObject({ body: 'hello', headers: { 'x-amz-checksum-crc32': 'NhCmhg==' } });
  expect(throttle.slowDown).toHaveBeenCalledTimes(status === 503 ? 1 : 0);
});

test("a refusal comes back as the SDK's error", async () => {
  statuses = [403, 403];
  await expect(put('a')).rejects.toMatchObject({ name: 'AccessDenied' });
});

test("a pack's read is signed and pinned, and brings S3's checksum", async () => {
  expect(await get('a b+é')).toEqual({ bytes: Buffer.from('hello'), details: { crc32: 0x3610a686 } });
  expect(received.map(isFromSdk)).toEqual([false]);
  expect(received[0].headers).toMatchObject({ 'if-match': '"abc"', authorization: await sdkSignature(received[0]) });
});

test.each([
  ['was overwritten', () => Object.assign(stored, { enforcesIfMatch: true, headers: { etag: '"new"' } })],
  ['is gone', () => statuses.push(404, 404, 404)],
  ['was overwritten in a store that ignores If-Match', () => Object.assign(stored.headers, { etag: '"new"' })],
  ['has another length', () => Object.assign(stored, { body: 'hello!', headers: { etag: '"abc"' } })],
])('a read of an object that %s gives no bytes', async (_, change) => {
  change();
  await expect(get('a')).rejects.toMatchObject({ code: 'source_changed' });
});

test('signs and sends the encryption header, and so does the SDK when it takes over', async () => {
  const output = { algorithm: 'aws:kms', keyArn: 'arn:aws:kms:eu-north-1:1:key/1' };
  const services = leanServices(envWith({ [ENV.encryptionHeaders]: JSON.stringify({ output }) }));
  statuses = [500];
  await putObject(services, { bucket: 'out', key: 'a' }, [Buffer.from('hello')]);
  expect(received.map(isFromSdk)).toEqual([false, true]);
  for (const { headers } of received) {
    expect(headers['x-amz-server-side-encryption']).toBe('aws:kms');
    expect(headers['x-amz-server-side-encryption-aws-kms-key-id']).toBe(output.keyArn);
    expect(headers.authorization).toContain('x-amz-server-side-encryption;x-amz-server-side-encryption-aws-kms-key-id');
  }
});

const LARGE = randomBytes(2 << 20);
const [START, END] = [5, 5 + 2 ** 20];

/** Reads a large range from a server whose first answer is changed by `spoil`. */
function readRange(spoil = () => undefined) {
  stored.answer = ({ range }, response) => {
    const [first, last] = range.match(/\d+/g).map(Number);
    const body = LARGE.subarray(first, last + 1);
    const found = { 'content-range': `bytes ${first}-${last}/${LARGE.length}`, 'content-length': body.length };
    const answer = { status: 206, headers: { etag: '"abc"', ...found }, body, breaksOff: false };
    if (received.length === 1) spoil(answer);
    response.writeHead(answer.status, answer.headers);
    if (answer.breaksOff) response.write(answer.body, () => response.destroy());
    else response.end(answer.body);
  };
  return readObject(leanServices(), { bucket: 'in', key: 'a b', etag: 'abc', versionId: 'v/1+', range: [START, END] });
}

test('a large range of an upload is read by the lean path, pinned to its version', async () => {
  expect((await readRange()).equals(LARGE.subarray(START, END))).toBe(true);
  expect(received.map(isFromSdk)).toEqual([false]);
  expect(received[0]).toMatchObject({
    url: '/in/a%20b?versionId=v%2F1%2B',
    headers: { 'if-match': '"abc"', authorization: await sdkSignature(received[0]) },
  });
});

const other = (answer) => Object.assign(answer, { body: randomBytes(answer.body.length) });

test.each([
  ['breaks off', 1000, (answer) => Object.assign(answer, { body: answer.body.subarray(0, 1000), breaksOff: true })],
  ['is of another version', 0, (answer) => Object.assign(other(answer).headers, { etag: '"new"' })],
  ['is of another range', 0, (answer) => Object.assign(other(answer).headers, { 'content-range': 'bytes 0-9/10' })],
  ['ignores the range', 0, (answer) => Object.assign(other(answer), { status: 200 })],
  ['is an error', 0, (answer) => Object.assign(other(answer), { status: 503 })],
  [
    'is longer than its range',
    0,
    (answer) => Object.assign(Object.assign(answer, { body: LARGE }).headers, { 'content-length': LARGE.length }),
  ],
])('if the answer for a range %s, the SDK reads what is missing', async (_, kept, spoil) => {
  expect((await readRange(spoil)).equals(LARGE.subarray(START, END))).toBe(true);
  expect(received.map(isFromSdk)).toEqual([false, true]);
  expect(received[1].headers.range).toBe(`bytes=${START + kept}-${END - 1}`);
});

test('a large range of an upload that has been replaced gives no bytes', async () => {
  statuses = [412, 412];
  stored.enforcesIfMatch = true;
  const request = { bucket: 'in', key: 'a', etag: 'abc', range: [START, END] };
  await expect(readObject(leanServices(), request)).rejects.toBeInstanceOf(ObjectChanged);
});

test("sends an object's headers and tags, and so does the SDK when it takes over", async () => {
  statuses = [307];
  const rules = {
    cacheControl: 'a,  b',
    contentEncoding: 'gzip',
    contentDisposition: 'inline',
    storageClass: 'GLACIER',
  };
  await putObject(leanServices(), { bucket: 'out', key: 'a', ...rules, tags: { 'a b': 'ü=+' } }, [Buffer.from('a')]);
  const headers = {
    'cache-control': 'a,  b',
    'content-encoding': 'gzip',
    'content-disposition': 'inline',
    'x-amz-storage-class': 'GLACIER',
    'x-amz-tagging': 'a%20b=%C3%BC%3D%2B',
  };
  expect(received).toMatchObject([{ headers }, { headers }]);
});

test.each([
  ['a+b%2B%C3%BC', '<EncodingType>url</EncodingType>', 'a b+ü', 1],
  ['a+b', '', 'a+b', 1],
  ['a&amp;b', '', 'a&b', 2],
])('a listing with the key %s is read by the lean path, or else by the SDK', async (Key, encoding, key, requests) => {
  const item = `<Key>${Key}</Key><LastModified>1970-01-01T00:00:01.000Z</LastModified><ETag>&quot;e-1&quot;</ETag><Size>5</Size>`;
  const body = `<ListBucketResult><IsTruncated>false</IsTruncated><Contents>${item}</Contents>${encoding}</ListBucketResult>`;
  stored = { body, headers: {} };
  const page = await listOutput(leanServices(), 'a', 'a &');
  expect(page).toEqual({ objects: [{ key, size: 5, etag: 'e-1', modified: 1000 }], hasMore: false });
  expect([received.length, received[0].url]).toEqual([
    requests,
    '/out/?encoding-type=url&list-type=2&prefix=a&start-after=a%20%26',
  ]);
});

describe('a lean path that keeps failing', () => {
  const leanCount = () => received.filter((request) => !isFromSdk(request)).length;
  const times = async (count, request) => {
    for (let done = 0; done < count; done++) await request();
  };
  const list = () => {
    stored.answer = (_, response) =>
      response.end('<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>');
    return listOutput(leanServices(), '', '');
  };

  test.each([
    ['writes', 403, () => put('a')],
    ['writes', 502, () => put('a')],
    ['reads', 403, () => get('a')],
    ['ranges', 502, () => readRange()],
    ['listings', 400, list],
  ])('is given up after three %s that are answered %d, with one line in the log', async (_, status, request) => {
    stored.leanStatus = status;
    await times(6, request);
    expect(leanCount()).toBe(3);
    expect(logs).toMatchObject([{ level: 'WARN', message: expect.stringContaining('lean path') }]);
  });

  test('is given up for all kinds of request together', async () => {
    stored.leanStatus = 403;
    await times(3, () => put('a'));
    await get('a');
    await list();
    expect(leanCount()).toBe(3);
  });

  test('is kept if it succeeds in between', async () => {
    await times(3, async () => {
      statuses = [403, 200, 403, 200];
      await times(3, () => put('a'));
    });
    expect([leanCount(), logs]).toEqual([9, []]);
  });

  test('is kept if the SDK fails too, even if that recovers', async () => {
    await times(4, async () => {
      statuses = [403, 403];
      await expect(put('a')).rejects.toThrow();
      statuses = [500, 500];
      await put('a');
    });
    expect([leanCount(), logs]).toEqual([8, []]);
  });

  test('is kept if it has worked, and one fault fails many requests at once', async () => {
    await put('a');
    stored.leanStatus = 503;
    await Promise.all(Array.from({ length: 10 }, () => put('a')));
    await put('a');
    expect([leanCount(), logs]).toEqual([12, []]);
  });

  test('is given up after one round of requests if it has never worked', async () => {
    stored.leanStatus = 403;
    await times(3, () => Promise.all(Array.from({ length: 10 }, () => put('a'))));
    expect([leanCount(), logs.length]).toEqual([10, 1]);
  });
});
