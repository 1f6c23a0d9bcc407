import { expect, test } from 'vitest';
import { World } from '../../../support/fake-aws/index.js';
import { tarGzOf } from '../../../support/fixtures/tar.js';
import { buildZip, zipOf } from '../../../support/fixtures/zip.js';

const good = { name: 'good.txt', data: 'fine' };

test.each([
  ['text', Buffer.from('Dear reader, this is no archive.\n'.repeat(40))],
  ['an empty object', Buffer.alloc(0)],
])('%s ends not_an_archive', async (_, bytes) => {
  const world = new World();
  const { event, files } = await world.extract('looks.zip', bytes);
  expect(event).toMatchObject({ type: 'job.failed', job: { manifest: null, error: { code: 'not_an_archive' } } });
  expect([world.events().length, files.size]).toEqual([1, 0]);
});

test.each([
  ['checksum_mismatch', { name: 'bad', data: 'small', crc: 1 }],
  ['checksum_mismatch', { name: 'bad', data: Buffer.alloc(17 << 20), crc: 1 }],
  ['corrupt', { name: 'bad', data: 'anything', packed: [Buffer.from([0xff, 0xff, 0xff])] }],
  ['unsafe_path', { name: '../../bad', data: 'x' }],
  ['unsafe_path', { name: 'bad\u001b[2J', data: 'x' }],
  ['key_too_long', { name: 'é'.repeat(500), data: 'x' }],
  ['unsupported', { name: 'bad', data: 'x', method: 97, packed: [Buffer.from('x')] }],
  ['password_required', { name: 'bad', data: 'x', flags: 1, packed: [Buffer.alloc(20)] }],
])('an entry that fails with %s leaves no object, and spoils no other (%#)', async (code, bad) => {
  const world = new World();
  const { job, entries, files } = await world.extract('mixed.zip', buildZip([bad, good]));
  expect(job).toMatchObject({ state: 'partial', error: { code }, totals: { extracted: 1, failed: 1, bytes: 4 } });
  expect(entries).toMatchObject([{ status: 'failed', error: { code } }, { status: 'extracted' }]);
  expect(entries[0]).not.toHaveProperty('key');
  expect([...files.keys()]).toEqual(['good.txt']);
  expect(world.s3.ListMultipartUploads({ Bucket: 'output' }).Uploads ?? []).toEqual([]);
});

test('a zip with no good entry fails', async () => {
  const { job } = await new World().extract('bad.zip', buildZip([{ name: 'bad', data: 'x', crc: 1 }]));
  expect(job).toMatchObject({ state: 'failed', error: { code: 'checksum_mismatch' } });
  expect(job.error.message).toContain('"bad"');
});

test('the whole entries of a zip that lost its end are salvaged', async () => {
  const zip = zipOf([
    { path: 'whole', data: 'all here' },
    { path: 'cut', data: 'y'.repeat(1000), stored: true },
  ]);
  const { job, entries, files } = await new World().extract('cut.zip', zip.subarray(0, 500));
  expect(job).toMatchObject({ state: 'partial', error: { code: 'truncated' } });
  expect(entries.map(({ status }) => status)).toEqual(['extracted', 'failed']);
  expect([...files.keys()]).toEqual(['whole']);
});

test('a wrong checksum at the end of a stream takes back every entry that it covered', async () => {
  const archive = tarGzOf([
    { path: 'a', data: 'one' },
    { path: 'b', data: Buffer.alloc(9 << 20) },
    { path: 'a', data: 'two' },
  ]);
  archive[archive.length - 6] ^= 1;
  const { job, entries, files } = await new World().extract('bad.tar.gz', archive);
  expect(job).toMatchObject({ state: 'failed', error: { code: 'checksum_mismatch' }, totals: { extracted: 0 } });
  expect(entries.slice(0, 2).map(({ path }) => path)).toEqual(['a', 'b']);
  expect(files.size).toBe(0);
});

test('an unknown encoding ends the job with a message that quotes it', async () => {
  const zip = buildZip([{ name: Buffer.from([0xe0, 0xe1]), data: 'x' }]);
  const { job } = await new World().extract('names.zip', zip, { metadata: { 'uncrate-encoding': 'klingon' } });
  expect(job).toMatchObject({ state: 'failed', error: { code: 'unsupported' } });
  expect(job.error.message).toContain('klingon');
});
