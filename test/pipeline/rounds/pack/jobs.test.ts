import { describe, expect, it } from 'vitest';
import { MIB, noise, text } from '../../../support/fixtures/content.js';
import {
  ending,
  expectPacked,
  isCall,
  onFirst,
  pack,
  putOutput,
  REQUEST,
  requestPack,
  worldWith,
} from '../../../support/packing.js';
import { FORMATS, readZipDirectory } from '../../../support/writing.js';

const SMALL = { 'a.txt': text(5000), 'b.txt': text(70) };
/** Its archive has several parts, and its large file several ranges. */
const LARGE = { ...SMALL, 'large.jpg': noise(12 * MIB), 'z.txt': text(300) };
/** Each look at the clock takes a second, so that an invocation gets through a few MiB. */
const SHORT_HOPS = { secondsPerLook: 1, timeouts: { extract: 9 } };

const hopsOf = (world) => world.logs.filter(({ message }) => message === 'Task paused');

function expectNothingWritten({ job, archive }, state, code, words) {
  expect(job).toMatchObject({
    state,
    manifest: null,
    error: code && { code, message: expect.stringContaining(words) },
  });
  expect(archive).toBeUndefined();
}

describe('a pack job', () => {
  it('ends with a manifest, totals and an object that S3 has checked', async () => {
    const world = worldWith({ '': Buffer.alloc(0), 'empty/': Buffer.alloc(0) });
    const modified = '2001-02-03T04:05:06.000Z';
    putOutput(world, 'site/old.txt', text(900), { Metadata: { modified } });
    const ended = await pack(world);
    await expectPacked(ended, { 'empty/': Buffer.alloc(0), 'old.txt': text(900) });
    const [, inZip] = (await readZipDirectory(ended.archive)).entries;
    expect(inZip.getLastModDate()).toEqual(new Date(modified));
    expect(ended.entries).toMatchObject([
      { path: 'empty', type: 'directory', status: 'packed' },
      { path: 'old.txt', type: 'file', status: 'packed', modified, compressedSize: inZip.compressedSize },
    ]);
    expect(ended.job).toMatchObject({
      totals: { packed: 2, failed: 0, bytes: 900 },
      progress: { entriesDone: 2, entriesTotal: 2, bytesDone: 900, bytesTotal: 900, percent: 100 },
    });
    expect(world.s3.find({ Bucket: 'output', Key: REQUEST.key })).toMatchObject({
      contentType: 'application/zip',
      checksum: expect.any(String),
    });
  });

  it.each(FORMATS)('continues a %s in the middle of a large object', async (format) => {
    const world = worldWith(LARGE, SHORT_HOPS);
    await expectPacked(await pack(world, { format }), LARGE);
    expect(hopsOf(world).filter(({ entries, bytes }) => entries === 2 && bytes > MIB)).not.toEqual([]);
  });

  it('continues in the middle of the listing, and fetches many objects at once', async () => {
    const files = Object.fromEntries(Array.from({ length: 90 }, (_, n) => [`${1000 + n}.txt`, Buffer.from(`${n}`)]));
    const world = worldWith(files, { secondsPerLook: 250 });
    world.faults.rules.push((request) => {
      if (request.operation === 'ListObjectsV2') request.input.MaxKeys ??= 40;
    });
    await requestPack(world);
    await world.run(() => hopsOf(world).length > 0);
    expect(world.jobs()[0].progress.entriesTotal).toBeNull();
    world.secondsPerLook = 0;
    await expectPacked(await ending(world), files);
    const times = world.requests.filter(isCall('GetObject')).map(({ at }) => at);
    expect(times.filter((at) => at < times[0] + 20).length).toBeGreaterThan(30);
  });
});

describe('a pack job writes nothing', () => {
  it.each(['../../up', '/root', 'a//b', 'back\\slash', 'bell\x07', 'full/'])(
    'if the key site/%j is unsafe',
    async (name) => {
      const world = worldWith({ ...SMALL, [name]: text(1) });
      expectNothingWritten(await pack(world), 'failed', 'unsafe_path', JSON.stringify(`site/${name}`));
    },
  );

  it.each([
    ['changes', (world, Key) => putOutput(world, Key, text(300, 'other'))],
    ['vanishes', (world, Key) => world.s3.DeleteObject({ Bucket: 'output', Key })],
  ])('if a source %s after parts were uploaded', async (_, spoil) => {
    const world = worldWith(LARGE, SHORT_HOPS);
    onFirst(world, isCall('UploadPart'), () => void spoil(world, 'site/z.txt'));
    expectNothingWritten(await pack(world), 'failed', 'source_changed', 'site/z.txt');
    expect(world.requests.some(isCall('AbortMultipartUpload'))).toBe(true);
  });

  it.each(['a.txt', 'large.jpg'])('if %s does not match the CRC-32 that S3 holds', async (name) => {
    const world = worldWith(LARGE, SHORT_HOPS);
    world.s3.find({ Bucket: 'output', Key: `site/${name}` }).checksum = 'AAAAAA==';
    expectNothingWritten(await pack(world), 'failed', 'checksum_mismatch', `site/${name}`);
  });

  it('if the prefix is emptied before it is listed', async () => {
    const world = worldWith({ a: text(1) });
    await requestPack(world);
    world.s3.DeleteObject({ Bucket: 'output', Key: 'site/a' });
    expectNothingWritten(await ending(world), 'failed', 'empty_prefix', 'site/');
  });

  it.each(['maxEntries', 'maxExpandedBytes'])('beyond the limit %s', async (limit) => {
    const world = worldWith(SMALL, { settings: { limits: { [limit]: 1 } } });
    expectNothingWritten(await pack(world), 'failed', 'limit_exceeded', limit);
  });

  it('if it is cancelled between invocations, and spares the next job to the same key', async () => {
    const world = worldWith(LARGE, SHORT_HOPS);
    const { body: first } = await requestPack(world);
    await world.run(() => world.s3.uploads.size === 1);
    const finisher = world.lambda.sources.find(({ queue }) => queue === 'finish');
    finisher.paused = true;
    await world.api('POST', `/v1/jobs/${first.id}/cancel`);
    await requestPack(world);
    await world.run(() => world.s3.uploads.size === 2);
    finisher.paused = false;
    await expectPacked(await ending(world), LARGE);
    expect(world.jobs()[0]).toMatchObject({ state: 'cancelled', manifest: null, error: null });
  });
});

describe.each([
  ['PutObject', SMALL],
  ['CompleteMultipartUpload', LARGE],
])('when the archive appears by %s', (operation, files) => {
  it('an object that got there a moment before is left alone', async () => {
    const world = worldWith(files);
    onFirst(world, isCall(operation), () => putOutput(world, REQUEST.key, Buffer.from('theirs')));
    const { job, archive } = await pack(world);
    expect([job.state, job.error.code, String(archive)]).toEqual(['failed', 'destination_exists', 'theirs']);
  });

  it.each(['killedAfter', 'answerLost'])('%s, the job succeeds without its sources', async (fault) => {
    const world = worldWith(files);
    onFirst(world, isCall(operation), () => {
      for (const name in files) world.s3.DeleteObject({ Bucket: 'output', Key: `site/${name}` });
      return fault;
    });
    await expectPacked(await pack(world), files);
  });

  it('a cancellation that follows a crash does not deny it', async () => {
    const world = worldWith(files);
    onFirst(world, isCall(operation), () => 'killedAfter');
    const { body } = await requestPack(world);
    await world.run(() => world.files().has(REQUEST.key));
    expect((await world.api('POST', `/v1/jobs/${body.id}/cancel`)).status).toBe(202);
    await expectPacked(await ending(world), files);
  });
});

it('aborts the upload of an invocation that died before it could save its id', async () => {
  const world = worldWith(LARGE);
  onFirst(world, isCall('CreateMultipartUpload'), () => 'killedAfter');
  await expectPacked(await pack(world), LARGE);
  expect(world.requests.filter(isCall('CreateMultipartUpload'))).toHaveLength(2);
});
