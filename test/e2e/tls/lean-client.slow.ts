// A lean request that fails is sent again by the SDK, which would hide the failure. So each test also checks what the
// SDK has sent.
import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { ENV } from '../../../packages/contract/index.js';
import { fetchFirst } from '../../../packages/pipeline/rounds/pack/read-ahead.js';
import { createRuntime } from '../../../packages/pipeline/runtime/runtime.js';
import { ObjectChanged, readObject } from '../../../packages/pipeline/s3/download.js';
import { listOutput } from '../../../packages/pipeline/s3/lean-list.js';
import { completeUpload, createUpload } from '../../../packages/pipeline/s3/multipart.js';
import { putObject, putPart } from '../../../packages/pipeline/s3/put.js';
import { MIB } from '../../support/fixtures/content.js';
import { AUDIT_LAG, CREDENTIALS, startMinio } from './minio.js';

// Node 20 reads extra authorities only when it starts. The SDK is not affected by this mock.
const lean = vi.hoisted(() => ({ ca: undefined, sockets: [], errors: [] }));
vi.mock('node:tls', async (original) => {
  const tls = await original();
  return {
    ...tls,
    createSecureContext: (options) => tls.createSecureContext({ ...options, ca: lean.ca }),
    connect(options) {
      const socket = tls.connect(options).on('error', ({ code }) => lean.errors.push(code));
      lean.sockets.push(socket);
      return socket;
    },
  };
});

const minio = await startMinio();
const judge = minio.connect();
const bucket = 'output';
const JSON_VARIABLES = [ENV.settings, ENV.settingsFile, ENV.encryptionHeaders];
const env = new Proxy({}, { get: (_, name) => (JSON_VARIABLES.includes(name) ? undefined : bucket) });
let runtime;
let bySdk;
let logs;

function startFunction(config) {
  const s3 = minio.connect({ requestChecksumCalculation: 'WHEN_REQUIRED', ...config });
  const note = (next, context) => (request) => {
    bySdk.push(context.commandName.replace(/Command$/, ''));
    return next(request);
  };
  s3.middlewareStack.add(note, { step: 'deserialize' });
  runtime = { ...createRuntime(env, { s3, log: (fields) => logs.push(fields) }), lean: true };
}

beforeAll(() => judge.createBucket({ Bucket: bucket }));
beforeEach(() => {
  Object.assign(lean, { ca: minio.certificate.pem, sockets: [], errors: [] });
  [bySdk, logs] = [[], []];
  startFunction();
});

const put = (key, bytes, fields, options) =>
  putObject(runtime, { bucket, key, ...fields }, [Buffer.from(bytes)], options);
const get = (key, etag, size) =>
  fetchFirst(runtime, { bucket, key, etag, size, range: [0, size], signal: new AbortController().signal });

async function stored(Key) {
  const { Body } = await judge.getObject({ Bucket: bucket, Key });
  return Buffer.from(await Body.transformToByteArray());
}

test.each([
  'plain.txt',
  'a b+c&d=e?f#g',
  "%20(h)!*'~[i]{j}^|",
  'тест/名前/😀.txt',
  'cafe\u0301 ;:@$,',
  ' edge ',
  '<"x">\\`',
])('the key %s is written, read and listed', async (name) => {
  const [key, bytes] = [`odd/${name}`, Buffer.from(name)];
  const etag = await put(key, bytes);
  expect(await stored(key)).toEqual(bytes);
  expect(await get(key, etag, bytes.length)).toMatchObject({ bytes, details: { crc32: crc32(bytes) } });
  expect((await listOutput(runtime, key, '')).objects).toMatchObject([{ key, etag, size: bytes.length }]);
  expect([bySdk, lean.sockets.map(({ authorized }) => authorized)]).toEqual([[], [true]]);
});

test.each([0, 1, 16_384, 16_385, MIB + 1, 9 * MIB])('%d bytes go there and back', async (size) => {
  const [key, bytes] = [`sizes/${size}`, randomBytes(size)];
  const etag = await putObject(runtime, { bucket, key }, [bytes.subarray(0, size >> 1), bytes.subarray(size >> 1)]);
  const [theirs, ours] = [await stored(key), (await get(key, etag, size)).bytes];
  expect([theirs.equals(bytes), bytes.equals(ours), bySdk]).toEqual([true, true, []]);
});

test('an object gets its headers, metadata and tags', async () => {
  const headers = { contentType: 'text/html; charset=utf-8', cacheControl: 'max-age=60,  immutable' };
  await put('headers', 'a', { ...headers, metadata: { modified: 'then' }, tags: { 'a b': 'c+d=/e' } });
  const object = { Bucket: bucket, Key: 'headers' };
  expect(await judge.headObject(object)).toMatchObject({
    ContentType: headers.contentType,
    CacheControl: headers.cacheControl,
    Metadata: { modified: 'then' },
  });
  expect([(await judge.getObjectTagging(object)).TagSet, bySdk]).toEqual([[{ Key: 'a b', Value: 'c+d=/e' }], []]);
});

test('parts are written at once, and ranges are read at once', async () => {
  const [target, bytes] = [{ bucket, key: 'parts + more' }, randomBytes(11 * MIB)];
  const uploadId = await createUpload(runtime, target);
  const parts = await Promise.all(
    [0, 1, 2].map((at) => {
      const piece = bytes.subarray(at * 5 * MIB, (at + 1) * 5 * MIB);
      return putPart(runtime, target, { UploadId: uploadId, PartNumber: at + 1 }, [piece], {});
    }),
  );
  const etag = await completeUpload(runtime, { ...target, uploadId }, parts, { size: bytes.length, crc: crc32(bytes) });
  const ranges = [0, 1, 4 * MIB + 7, 8 * MIB].map((start) => [start, start + 3 * MIB]);
  const read = await Promise.all(ranges.map((range) => readObject(runtime, { ...target, etag, range })));
  expect(read.map((piece) => crc32(piece))).toEqual(ranges.map((range) => crc32(bytes.subarray(...range))));
  expect(bySdk).toEqual(['CreateMultipartUpload', 'CompleteMultipartUpload']);
});

test('a range is read from an earlier version', async () => {
  const [Bucket, Body] = ['versioned', randomBytes(MIB + 5)];
  await judge.createBucket({ Bucket });
  await judge.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const { ETag, VersionId } = await judge.putObject({ Bucket, Key: 'a', Body });
  await judge.putObject({ Bucket, Key: 'a', Body: 'later' });
  const object = { bucket: Bucket, key: 'a', etag: JSON.parse(ETag), versionId: VersionId };
  const bytes = await readObject(runtime, { ...object, range: [5, Body.length] });
  expect([bytes.equals(Body.subarray(5)), bySdk]).toEqual([true, []]);
});

test('many writes share their connections, and are listed in pages', async () => {
  const keys = Array.from({ length: 1024 }, (_, at) => `many/${String(at).padStart(4, '0')}`);
  const waiting = [...keys];
  const writeSome = async () => {
    for (let key = waiting.pop(); key; key = waiting.pop()) await put(key, key);
  };
  await Promise.all(Array.from({ length: 8 }, writeSome));
  const first = await listOutput(runtime, 'many/', '');
  const second = await listOutput(runtime, 'many/', first.objects.at(-1).key);
  expect([...first.objects, ...second.objects].map(({ key }) => key)).toEqual(keys);
  expect([first.hasMore, second.hasMore, bySdk, lean.sockets.length]).toEqual([true, false, [], 8]);
}, 180_000);

describe('the SDK reads the error, and the lean path goes on, after', () => {
  test.each([
    ['a wrong checksum', () => put('refused', 'other', {}, { crc: 1 }), 'XAmzContentChecksumMismatch'],
    ['a key that must be absent', () => put('refused', 'other', { ifAbsent: true }), 'PreconditionFailed'],
  ])('%s', async (_, write, name) => {
    await put('refused', 'first');
    await expect(write()).rejects.toMatchObject({ name });
    await put('after', 'a');
    expect([String(await stored('refused')), bySdk]).toEqual(['first', ['PutObject']]);
  });

  test('a read of an object that has changed', async () => {
    const etag = await put('changed', randomBytes(MIB));
    await put('changed', randomBytes(MIB));
    await expect(readObject(runtime, { bucket, key: 'changed', etag, range: [0, MIB] })).rejects.toThrow(ObjectChanged);
    await put('after', 'a');
    expect(bySdk).toEqual(['GetObject']);
  });
});

test('the server checks signatures', async () => {
  startFunction({ credentials: { ...CREDENTIALS, secretAccessKey: 'another-secret' } });
  await expect(put('forged', 'a')).rejects.toMatchObject({ name: 'SignatureDoesNotMatch' });
  await expect
    .poll(() => minio.served, AUDIT_LAG)
    .toContainEqual(expect.objectContaining({ key: 'forged', isLean: true, status: 403 }));
});

test('a certificate that is not trusted is refused, and after three tries only the SDK is used', async () => {
  lean.ca = undefined;
  const servedOf = () => minio.served.filter(({ key }) => key === 'untrusted').map(({ isLean }) => isLean);
  for (let count = 0; count < 5; count++) await put('untrusted', 'a');
  expect(lean.errors).toEqual(Array(3).fill('DEPTH_ZERO_SELF_SIGNED_CERT'));
  expect(logs).toContainEqual(expect.objectContaining({ message: expect.stringContaining('only the SDK') }));
  await expect.poll(servedOf, AUDIT_LAG).toEqual(Array(5).fill(false));
});

test('a certificate for another name is refused', async () => {
  startFunction({ endpoint: minio.endpoint.replace('127.0.0.1', 'localhost') });
  await expect(put('misnamed', 'a')).rejects.toThrow(/does not match/);
  expect(lean.errors).toEqual(['ERR_TLS_CERT_ALTNAME_INVALID']);
});
