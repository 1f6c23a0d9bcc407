import { crc32 } from 'node:zlib';
import { CopyObjectCommand, S3 } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { type Emulators, startEmulators } from '../../packages/local/index.js';
import { noise } from '../support/fixtures/content.js';

const Bucket = 'bucket';
const Key = 'kept';
let emulators: Emulators;
let s3: S3;

beforeAll(async () => {
  emulators = await startEmulators();
  s3 = new S3({ endpoint: emulators.s3, forcePathStyle: true });
  await s3.createBucket({ Bucket });
});
beforeEach(() => s3.putObject({ Bucket, Key, Body: 'precious' }));
afterAll(() => emulators.stop());

const read = async (key = Key) => (await s3.getObject({ Bucket, Key: key })).Body.transformToString();
const tagsOf = async (key = Key) => (await s3.getObjectTagging({ Bucket, Key: key })).TagSet;
const failure = (call) => call.then(() => 'no error').catch((error) => error.name);

describe('what is not implemented', () => {
  const batch = (more = '') => `<Delete><Object><Key>kept</Key>${more}</Object></Delete>`;

  test.each([
    ['PUT /kept?acl'],
    ['PUT /kept?retention'],
    ['PUT /kept?legal-hold'],
    ['PUT /kept?renameObject'],
    ['PUT /kept?invented-next-year'],
    ['PUT /kept?partNumber=1'],
    ['PUT /kept?partNumber=1&uploadId='],
    ['PUT /kept', { 'x-amz-write-offset-bytes': '8' }],
    ['PUT /kept', { 'x-amz-copy-source': 'bucket/kept', 'x-amz-copy-source-if-none-match': '"a"' }],
    ['PUT /kept', { 'x-amz-copy-source': 'bucket/kept?versionId=older' }],
    ['GET /kept?acl'],
    ['GET /kept?partNumber=2'],
    ['POST /kept?restore'],
    ['POST /kept?select&select-type=2'],
    ['POST /kept'],
    ['DELETE /kept?versionId=older'],
    ['DELETE /kept?uploadId='],
    ['DELETE /kept', { 'x-amz-if-match-size': '1' }],
    ['POST ?delete', {}, batch('<VersionId>older</VersionId>')],
    ['POST ?delete', {}, batch('<Size>1</Size>')],
    ['POST ?metadataTable'],
    ['GET ?versions'],
    ['GET /?policy'],
    ['PUT ?versioning'],
    ['DELETE ?cors'],
    ['DELETE /?tagging'],
  ])('%s %j gets 501 and changes nothing', async (call, headers = {}, body = batch()) => {
    const [method, target] = call.split(' ');
    const answer = await fetch(`${emulators.s3}/bucket${target}`, {
      method,
      headers,
      ...(method !== 'GET' && { body }),
    });
    expect([answer.status, await answer.text()]).toEqual([501, expect.stringContaining('<Code>NotImplemented<')]);
    expect(await read()).toBe('precious');
  });
});

describe('tags', () => {
  const TagSet = [
    { Key: 'a&b', Value: '<é>' },
    { Key: 'empty', Value: '' },
  ];

  test('are put, read and deleted without touching the object', async () => {
    expect(await tagsOf()).toEqual([]);
    await s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet } });
    expect([await tagsOf(), await read()]).toEqual([TagSet, 'precious']);
    expect((await s3.getObject({ Bucket, Key })).TagCount).toBe(2);
    await s3.deleteObjectTagging({ Bucket, Key });
    expect([await tagsOf(), await read()]).toEqual([[], 'precious']);
  });

  test('come with a write, follow a copy unless replaced, and go with the object', async () => {
    const one = [{ Key: 'a b', Value: '1' }];
    await s3.putObject({ Bucket, Key, Body: 'x', Tagging: 'a%20b=1' });
    await s3.copyObject({ Bucket, Key: 'copy', CopySource: 'bucket/kept' });
    await s3.copyObject({ Bucket, Key: 'bare', CopySource: 'bucket/kept', TaggingDirective: 'REPLACE' });
    const upload = { Bucket, Key: 'parts' };
    const { UploadId } = await s3.createMultipartUpload({ ...upload, Tagging: 'a%20b=1' });
    const { ETag } = await s3.uploadPart({ ...upload, UploadId, PartNumber: 1, Body: 'x' });
    await s3.completeMultipartUpload({ ...upload, UploadId, MultipartUpload: { Parts: [{ ETag, PartNumber: 1 }] } });
    await s3.putObject({ Bucket, Key, Body: 'y' });
    expect(await Promise.all(['copy', 'bare', 'parts', Key].map(tagsOf))).toEqual([one, [], one, []]);
  });

  test('are refused as S3 refuses them', async () => {
    const put = (tags, key = Key) => failure(s3.putObjectTagging({ Bucket, Key: key, Tagging: { TagSet: tags } }));
    expect(await put(TagSet, 'absent')).toBe('NoSuchKey');
    expect(await put([TagSet[0], TagSet[0]])).toBe('InvalidTag');
    expect(await put(Array.from({ length: 11 }, (_, n) => ({ Key: `${n}`, Value: '' })))).toBe('BadRequest');
    expect(await failure(s3.putObject({ Bucket, Key, Body: 'x', Tagging: 'a=1&a=2' }))).toBe('InvalidTag');
    expect((await fetch(`${emulators.s3}/bucket/kept?tagging`, { method: 'PUT', body: 'text' })).status).toBe(400);
    expect(await read()).toBe('precious');
  });
});

test('a write or a delete happens only if its condition holds', async () => {
  const { ETag } = await s3.headObject({ Bucket, Key });
  expect(await failure(s3.putObject({ Bucket, Key, Body: 'x', IfNoneMatch: '*' }))).toBe('PreconditionFailed');
  expect(await failure(s3.putObject({ Bucket, Key, Body: 'x', IfMatch: '"other"' }))).toBe('PreconditionFailed');
  expect(await failure(s3.deleteObject({ Bucket, Key, IfMatch: '"other"' }))).toBe('PreconditionFailed');
  expect(await read()).toBe('precious');
  const next = await s3.putObject({ Bucket, Key, Body: 'next', IfMatch: ETag.replaceAll('"', '') });
  await s3.deleteObject({ Bucket, Key, IfMatch: next.ETag });
  await s3.putObject({ Bucket, Key, Body: 'new', IfNoneMatch: '*' });
  await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key, VersionId: 'null' }] } });
  expect(await failure(read())).toBe('NoSuchKey');
});

test('a batch deletes exactly the keys that it names, each only if its ETag matches', async () => {
  const [named, lookalike] = ['line\n<&>', 'line&#x0A;<&>'];
  for (const key of [named, lookalike]) await s3.putObject({ Bucket, Key: key, Body: 'x' });
  const { ETag } = await s3.headObject({ Bucket, Key: named });
  const Objects = [{ Key: named, ETag }, { Key, ETag }, { Key: 'absent' }];
  expect(await s3.deleteObjects({ Bucket, Delete: { Objects } })).toMatchObject({
    Deleted: [{ Key: named }, { Key: 'absent' }],
    Errors: [{ Key, Code: 'PreconditionFailed' }],
  });
  expect([await failure(read(named)), await read(lookalike), await read()]).toEqual(['NoSuchKey', 'x', 'precious']);
});

test('a copied part honours its range and ETag, has a CRC-32 if the upload asked for one, and is listed', async () => {
  const Body = noise(6 << 20);
  const { ETag } = await s3.putObject({ Bucket, Key: 'large', Body });
  const crcOf = (bytes) => Buffer.from(crc32(bytes).toString(16).padStart(8, '0'), 'hex').toString('base64');
  const create = async (options) => {
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key: 'joined', ...options });
    return { Bucket, Key: 'joined', UploadId };
  };
  const copy = async (upload, PartNumber, range, CopySource = 'bucket/large') =>
    (await s3.uploadPartCopy({ ...upload, PartNumber, CopySource, CopySourceRange: range && `bytes=${range}` }))
      .CopyPartResult;
  expect((await copy(await create({}), 1, '1-9')).ChecksumCRC32).toBeUndefined();

  const upload = await create({ ChecksumAlgorithm: 'CRC32', ChecksumType: 'FULL_OBJECT' });
  const copied = [await copy(upload, 1), await copy(upload, 2, '1-9')];
  expect(copied.map((part) => part.ChecksumCRC32)).toEqual([crcOf(Body), crcOf(Body.subarray(1, 10))]);
  expect(await failure(copy(upload, 3, `1-${Body.length}`))).toBe('InvalidArgument');
  expect(await failure(copy(upload, 3, '1-2', 'bucket/kept'))).toBe('InvalidRequest');

  const pinned = (CopySourceIfMatch) =>
    s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource: 'bucket/large', CopySourceIfMatch });
  expect((await pinned(ETag.replaceAll('"', ''))).CopyPartResult.ETag).toBe(copied[0].ETag);
  await s3.putObject({ Bucket, Key: 'large', Body: 'replaced' });
  expect(await failure(pinned(ETag))).toBe('PreconditionFailed');

  const first = await s3.listParts({ ...upload, MaxParts: 1 });
  const second = await s3.listParts({ ...upload, PartNumberMarker: first.NextPartNumberMarker });
  const Parts = [...first.Parts, ...second.Parts];
  expect([first.IsTruncated, second.IsTruncated, Parts]).toMatchObject([
    true,
    false,
    copied.map(({ LastModified: _, ...part }) => part),
  ]);
  const ChecksumCRC32 = crcOf(Buffer.concat([Body, Body.subarray(1, 10)]));
  const done = await s3.completeMultipartUpload({ ...upload, ChecksumCRC32, MultipartUpload: { Parts } });
  expect(done.ChecksumCRC32).toBe(ChecksumCRC32);
});

test('a presigned copy and a body in signed chunks store the bytes that were meant', async () => {
  const copy = new CopyObjectCommand({ Bucket, Key: 'signed', CopySource: 'bucket/kept' });
  await fetch(await getSignedUrl(s3, copy), { method: 'PUT' });
  const headers = { 'x-amz-content-sha256': 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD' };
  const body = '5;chunk-signature=0\r\nhello\r\n0;chunk-signature=0\r\n\r\n';
  await fetch(`${emulators.s3}/bucket/chunked`, { method: 'PUT', headers, body });
  expect([await read('signed'), await read('chunked')]).toEqual(['precious', 'hello']);
});

test("SQS's query protocol is served at the root and at a queue's URL, and not taken for S3", async () => {
  const post = (url, form) => fetch(url, { method: 'POST', body: new URLSearchParams(form) });
  const created = await post(emulators.sqs, { Action: 'CreateQueue', Version: '2012-11-05', QueueName: 'old' });
  const [, queue] = /<QueueUrl>(.*)<\/QueueUrl>/.exec(await created.text());
  await post(queue, { Action: 'SendMessage', MessageBody: 'a<b\r' });
  expect(await (await fetch(`${queue}?Action=ReceiveMessage`)).text()).toContain('<Body>a&lt;b&#xD;</Body>');
  const missing = await post(`${queue}er`, { Action: 'PurgeQueue' });
  expect([missing.status, await missing.text()]).toEqual([400, expect.stringContaining('NonExistentQueue</Code>')]);
});

test('a multipart object is dated from when its upload began', async () => {
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
  const [{ Initiated }] = (await s3.listMultipartUploads({ Bucket, Prefix: Key })).Uploads;
  const { ETag } = await s3.uploadPart({ Bucket, Key, UploadId, PartNumber: 1, Body: 'a' });
  await s3.completeMultipartUpload({ Bucket, Key, UploadId, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  expect((await s3.listObjectsV2({ Bucket, Prefix: Key })).Contents[0].LastModified).toEqual(Initiated);
});
