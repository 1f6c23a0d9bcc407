import { gzipSync } from 'node:zlib';
import { zipSync } from 'fflate';
import { describe, expect, test } from 'vitest';
import { eventSchema } from '../../../../packages/contract/index.js';
import { World } from '../../../support/fake-aws/index.js';
import { tarOf } from '../../../support/fixtures/tar.js';
import { buildZip, zipOf } from '../../../support/fixtures/zip.js';

const texts = (files) => Object.fromEntries([...files].map(([path, bytes]) => [path, bytes.toString()]));
const fates = (entries) => entries.map(({ path, status, reason, error }) => [path, reason ?? error?.code ?? status]);
const numbered = (count, data = 'x') => Array.from({ length: count }, (_, n) => ({ path: `files/${n}.txt`, data }));

test('a zip gives its objects, a manifest and one event', async () => {
  const world = new World();
  const zip = zipSync({ docs: { 'a.txt': Buffer.from('hello') } }, { mtime: new Date(2024, 0, 2, 3, 4, 6) });
  const { event, job, entries, files } = await world.extract('in/my photos+é.zip', Buffer.from(zip));

  const prefix = `in/my photos+é.zip/${job.id}/`;
  expect(world.events()).toHaveLength(1);
  expect(eventSchema.parse(event)).toMatchObject({ version: 1, type: 'job.succeeded', entries });
  expect(job).toMatchObject({
    format: 'zip',
    source: { bucket: 'inbox', key: 'in/my photos+é.zip', size: zip.length },
    output: { bucket: 'output', prefix },
    progress: { entriesDone: 2, entriesTotal: 2, bytesDone: 5, bytesTotal: 5, percent: 100 },
    totals: { extracted: 1, skipped: 1, failed: 0, bytes: 5 },
    error: null,
  });
  expect(entries).toMatchObject([
    { path: 'docs', type: 'directory', status: 'skipped', reason: 'directory' },
    { path: 'docs/a.txt', status: 'extracted', key: `${prefix}docs/a.txt`, size: 5, crc32: '3610a686' },
  ]);
  expect(texts(files)).toEqual({ 'docs/a.txt': 'hello' });
  expect(world.s3.find({ Bucket: 'output', Key: entries[1].key })).toMatchObject({
    contentType: 'text/plain',
    metadata: { modified: '2024-01-02T03:04:06.000Z' },
  });
  expect(new Set(world.logs.map(({ jobId }) => jobId))).toEqual(new Set([job.id]));
});

test('an empty zip succeeds with an empty manifest', async () => {
  const { event } = await new World().extract('empty.zip', zipOf([]));
  expect(event).toMatchObject({ type: 'job.succeeded', entries: [], job: { progress: { percent: 100 } } });
});

test('a zip is cut into tasks that run side by side, and its manifest keeps the order', async () => {
  const world = new World({ settings: { concurrency: 3 } });
  const files = numbered(1600);
  const { event, entries } = await world.extract('many.zip', zipOf(files));

  const moving = world.logs.filter(({ message }) => message === 'Task done').map((line) => line.entries);
  expect(moving.sort()).toEqual([533, 533, 534]);
  const puts = world.requests.filter(({ operation, input }) => operation === 'PutObject' && input.Bucket === 'output');
  const timeOf = (n) => puts.find(({ input }) => input.Key.endsWith(`/${n}.txt`)).at;
  expect(timeOf(1100)).toBeLessThan(timeOf(532));
  expect(entries.map(({ path }) => path)).toEqual(files.map(({ path }) => path));
  expect(event.entries).toBeUndefined();
});

test('entries stay in the event for as long as it is under 256 KiB once escaped', async () => {
  const named = (count) => numbered(count).map(({ path }) => ({ path: `${'名'.repeat(100)}/${path}` }));
  const world = new World();
  const small = await world.extract('small.zip', zipOf(named(170)));
  const large = await world.extract('large.zip', zipOf(named(190)));
  const [{ body }] = world.sqs.queue('events').messages;
  expect(body).toMatch(/^[ -~]{230000,262143}$/);
  expect(small.event.entries).toHaveLength(170);
  expect(large.event.entries).toBeUndefined();
});

test('symlinks are listed with their targets, and make no object', async () => {
  const zip = buildZip([{ name: 'link', data: '/etc/passwd', mode: 0o120777 }]);
  const { job, entries, files } = await new World().extract('links.zip', zip);
  expect(entries).toMatchObject([{ type: 'symlink', status: 'skipped', linkTarget: '/etc/passwd' }]);
  expect([job.state, files.size]).toEqual(['succeeded', 0]);
});

describe.each([
  ['zip', zipOf],
  ['tar', tarOf],
])('in a %s', (format, archiveOf) => {
  test('the later of two entries with one path wins', async () => {
    const archive = archiveOf([
      { path: 'a', data: 'first, and longer' },
      { path: 'b', data: 'other' },
      { path: './a', data: 'second' },
    ]);
    const { job, entries, files } = await new World().extract(`twice.${format}`, archive);
    expect(fates(entries)).toEqual([
      ['a', 'duplicate'],
      ['b', 'extracted'],
      ['a', 'extracted'],
    ]);
    expect(entries[0]).not.toHaveProperty('key');
    expect([job.state, texts(files)]).toEqual(['succeeded', { a: 'second', b: 'other' }]);
  });

  test.each([
    ['NFC', 'NFD'],
    ['NFD', 'NFC'],
  ])('globs in %s match names in %s, which keep their form', async (globForm, nameForm) => {
    const settings = { include: ['Übersicht/**'.normalize(globForm)], exclude: ['**/?lt-ö*'.normalize(globForm)] };
    const paths = ['Übersicht/neu', 'Übersicht/ält-öl', 'Ubersicht/neu'].map((path) => path.normalize(nameForm));
    const archive = archiveOf(paths.map((path) => ({ path, data: 'x' })));
    const { files } = await new World({ settings }).extract(`some.${format}`, archive);
    expect([...files.keys()]).toEqual([paths[0]]);
  });

  test('globs choose the entries', async () => {
    const world = new World({ settings: { include: ['**/*.csv'], exclude: ['old/**'] } });
    const archive = archiveOf(['.hidden/a.csv', 'old/b.csv', 'c.txt'].map((path) => ({ path, data: path })));
    const { job, entries, files } = await world.extract(`some.${format}`, archive);
    expect(fates(entries).map(([, fate]) => fate)).toEqual(['extracted', 'excluded', 'excluded']);
    expect([job.state, [...files.keys()]]).toEqual(['succeeded', ['.hidden/a.csv']]);
  });
});

test('an excluded zip entry is not read', async () => {
  const world = new World({ settings: { exclude: ['*.bin'] } });
  const big = { path: 'big.bin', data: Buffer.alloc(12 << 20), stored: true };
  await world.extract('some.zip', zipOf([{ path: 'a', data: 'a' }, big, { path: 'z', data: 'z' }]));
  const ranges = world.requests.filter(({ input }) => input.Bucket === 'inbox').map(({ input }) => input.Range);
  const read = ranges.reduce((sum, range) => sum + (range.split('-')[1] - range.slice(6).split('-')[0]), 0);
  expect(read).toBeLessThan(1 << 20);
});

test('a hard link has the bytes that its target had then', async () => {
  const tar = tarOf([
    { path: 'a', data: 'old' },
    { path: 'link', link: 'a' },
    { path: 'a', data: 'new!' },
    { path: 'a', link: 'a' },
    { path: 'dangling', link: 'nowhere' },
  ]);
  const { job, entries, files } = await new World().extract('links.tar', tar);
  expect(texts(files)).toEqual({ a: 'new!', link: 'old' });
  expect(entries[1]).toMatchObject({ type: 'hardlink', status: 'extracted', size: 3, crc32: '3f5dd4e5' });
  expect(fates(entries).slice(3)).toEqual([
    ['a', 'extracted'],
    ['dangling', 'corrupt'],
  ]);
  expect(job.state).toBe('partial');
});

test('a lone compressed file is named after the archive', async () => {
  const { job, files } = await new World().extract('logs/today.csv.gz', gzipSync('a,b\n'));
  expect([job.format, texts(files)]).toEqual(['gz', { 'today.csv': 'a,b\n' }]);
});
