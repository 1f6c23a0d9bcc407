import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { noise, prose } from '../../support/fixtures/content.js';
import { flushedDeflate } from '../../support/fixtures/split-streams.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { buildZip, zipOf } from '../../support/fixtures/zip.js';
import { always, MiB, smallFiles, withWrongCrc } from '../fixtures.js';
import { assertPromisesKept } from '../promises.js';
import { TINY } from '../split/archives.js';
import {
  codesOf,
  deploy,
  drop,
  LARGE,
  members,
  objectAt,
  prunedPaths,
  TARS,
  texts,
  WAYS,
  worldFor,
} from './support.js';

const SKIP = { outputPrefix: 'out/', skipUnchanged: true };
const PRUNE = { outputPrefix: 'out/', prune: true };
const BOTH = { ...SKIP, ...PRUNE };
const DAY = 86_400;

const unchangedIn = ({ entries }) => entries.flatMap(({ path, unchanged }) => (unchanged ? [path] : []));
const count = ({ requests }, name) => requests.filter(({ operation }) => operation === name).length;
const put = (world, path, Body, more = {}) =>
  world.s3.PutObject({ Bucket: 'output', Key: `out/${path}`, Body, ...more });

/** Copies an object onto itself, as the S3 console does to change a header. */
function touch(world, path, changes = {}) {
  const { body, contentType, metadata } = objectAt(world, `out/${path}`);
  put(world, path, body, { ContentType: contentType, Metadata: metadata, ...changes });
}

describe('skipUnchanged', () => {
  test.each(Object.keys(WAYS))('writes only what differs in %s, or what someone has touched', async (way) => {
    const world = worldFor(way, SKIP);
    const files = { same: 's', big: LARGE, changed: 'old', edited: 'e', deleted: 'd', retyped: 'r', 'ü 😀+': '' };
    const first = await drop(world, 'a', WAYS[way].pack(members(files)));
    expect([unchangedIn(first), count(first, 'HeadObject')]).toEqual([[], 0]);
    put(world, 'edited', 'E');
    world.s3.DeleteObject({ Bucket: 'output', Key: 'out/deleted' });
    touch(world, 'retyped', { CacheControl: 'no-store' });
    const next = { ...files, changed: 'new', added: 'a' };
    const second = await drop(world, 'a', WAYS[way].pack(members(next)));
    expect(second.written).toEqual(['added', 'changed', 'deleted', 'edited', 'retyped'].map((path) => `out/${path}`));
    expect(unchangedIn(second)).toEqual(['same', 'big', 'ü 😀+']);
    expect([second.job.totals.extracted, count(second, 'HeadObject')]).toEqual([8, 2]);
    expect(texts(second.files)).toEqual(texts(Object.entries(next)));
    expect((await drop(world, 'a', WAYS[way].pack(members(next)))).written).toEqual([]);
    assertPromisesKept(world);
  });

  test('does not read the large unchanged entries of a zip, or survey them', async () => {
    const world = new World({ settings: SKIP, scale: TINY });
    const text = prose(MiB);
    const large = [
      { name: 'stored', data: noise(MiB), method: 0 },
      { name: 'text', data: text, packed: [flushedDeflate(text)] },
    ];
    const zip = (data) => buildZip([{ name: 'small', data }, ...large]);
    await drop(world, 'a.zip', zip('1'));
    const before = world.s3.bucket('inbox').bytesRead;
    const second = await drop(world, 'a.zip', zip('2'));
    expect([second.written, count(second, 'UploadPartCopy')]).toEqual([['out/small'], 0]);
    expect(world.s3.bucket('inbox').bytesRead - before).toBeLessThan(260 * 1024);
  });

  test('needs no request for each file, however many other objects share the prefix', async () => {
    const world = new World({ settings: SKIP });
    for (let number = 0; number < 6000; number++) put(world, `${'az'[number % 2]}/${number}`, '');
    const zip = zipOf(smallFiles('m', 100));
    await drop(world, 'a.zip', zip);
    const second = await drop(world, 'a.zip', zip);
    expect([unchangedIn(second).length, count(second, 'ListObjectsV2'), count(second, 'HeadObject')]).toEqual([
      100, 1, 0,
    ]);
  });

  test('writes again what a changed rule or changed metadata touches', async () => {
    const world = new World({ settings: { ...SKIP, copyMetadata: true } });
    const again = async (metadata = {}) =>
      (await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b' }), { metadata })).written;
    await again();
    for (const rule of [
      { cacheControl: 'x' },
      { tags: { t: '1' } },
      { tags: { t: '2' } },
      { storageClass: 'GLACIER' },
      {},
    ]) {
      deploy(world, { objectRules: [{ glob: 'a', ...rule }] });
      expect([await again(), await again()]).toEqual([['out/a'], []]);
    }
    expect(await again({ tenant: 'x' })).toEqual(['out/a', 'out/b']);
  });

  test('knows the files of another key, and those from before it was on', async () => {
    const world = new World({ settings: { outputPrefix: 'out/' } });
    await drop(world, 'v1.zip', zipOf({ a: 'a', b: 'b' }));
    deploy(world, SKIP);
    expect((await drop(world, 'v2.zip', zipOf({ a: 'a', b: 'B' }))).written).toEqual(['out/b']);
  });

  test.each(TARS)('gets duplicates and hard links right in %s', async (way) => {
    const world = worldFor(way, SKIP);
    const tar = (...files) => WAYS[way].pack([{ path: 'big', data: LARGE }, ...files]);
    const [x, y] = members({ x: 'xx', y: 'yy' });
    await drop(world, 'a', tar(x, y, { path: 'same', link: 'y' }, { path: 'moved', link: 'x' }));
    const next = tar({ path: 'x', data: 'XX' }, x, y, { path: 'same', link: 'y' }, { path: 'moved', link: 'y' });
    const { job, files, written } = await drop(world, 'a', next);
    expect([job.state, texts(files)]).toMatchObject(['succeeded', { x: 'xx', y: 'yy', same: 'yy', moved: 'yy' }]);
    expect(written.filter((key) => key !== 'out/x')).toEqual(['out/moved']);
  });

  test('carries on with the same entries when a task hands over', async () => {
    const world = new World({ settings: SKIP, secondsPerLook: 20 });
    const zip = (version) => zipOf([...smallFiles('same', 10), ...smallFiles('changed', 40, version).slice(1)]);
    await drop(world, 'a.zip', zip('1'));
    const second = await drop(world, 'a.zip', zip('2'));
    expect([second.job.state, unchangedIn(second).length, second.written.length]).toEqual(['succeeded', 10, 39]);
    expect(second.requests.filter(({ input }) => /checkpoint-/.test(input.Key))).not.toEqual([]);
  });
});

describe('prune', () => {
  test.each(Object.keys(WAYS))('deletes what %s has lost, and nothing that others put or changed', async (way) => {
    const world = worldFor(way, BOTH);
    const kept = { big: LARGE, stays: 's' };
    const lost = { gone: 'g', 'sub/ü &<': 'g', ' spaced ': 'g', edited: 'e', again: 'a', touched: 't', deleted: 'd' };
    put(world, 'adopted', 'x', { ContentType: 'application/octet-stream' });
    await drop(world, 'a', WAYS[way].pack(members({ ...kept, ...lost, adopted: 'x', shared: 's' })));
    await drop(world, 'other.zip', zipOf({ shared: 's', theirs: 't' }));
    put(world, 'edited', 'E');
    put(world, 'again', 'a');
    put(world, 'foreign', 'f');
    touch(world, 'touched');
    world.s3.DeleteObject({ Bucket: 'output', Key: 'out/deleted' });
    await world.skip(40 * DAY);
    const { job, files } = await drop(world, 'a', WAYS[way].pack(members(kept)));
    expect([job.pruned.count, prunedPaths(world, job), job.warnings]).toEqual([
      3,
      [' spaced ', 'gone', 'sub/ü &<'],
      [],
    ]);
    expect([...files.keys()].sort().join(' ')).toBe('adopted again big edited foreign shared stays theirs touched');
  });

  test('waits for a job that succeeds, and then deletes what the failed ones wrote too', async () => {
    const world = new World({ settings: PRUNE });
    await drop(world, 'a', zipOf({ old: 'o', both: 'b' }));
    const bad = [
      zipOf([
        { path: 'partial', data: 'p' },
        { path: 'both', data: 'B', crc: 1 },
      ]),
      withWrongCrc(tarGzOf({ wrong: 'w' })),
      Buffer.from('no archive'),
    ];
    for (const bytes of bad) expect((await drop(world, 'a', bytes)).job.pruned).toBeUndefined();
    const cut = await drop(world, 'a', tarOf({ cut: 'c', lost: 'l' }).subarray(0, 1024));
    expect([cut.job.state, codesOf(cut.job), cut.files.size]).toEqual([
      'succeeded',
      ['missing_end_marker', 'not_pruned'],
      4,
    ]);
    const { job, files } = await drop(world, 'a', zipOf({ new: 'n' }));
    expect([prunedPaths(world, job), texts(files)]).toEqual([['both', 'cut', 'old', 'partial'], { new: 'n' }]);
    expect((await drop(world, 'a', zipOf({ new: 'n' }))).job.pruned).toEqual({ count: 0, list: null });
  });

  test('keeps a file that the archive still has and a filter leaves out', async () => {
    const world = new World({ settings: PRUNE });
    await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b' }));
    deploy(world, { exclude: ['b'] });
    expect((await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b' }))).job.pruned.count).toBe(0);
    expect((await drop(world, 'a.zip', zipOf({ a: 'a' }))).job.pruned.count).toBe(1);
  });

  test('spares a file that is edited between the look and the delete, and leaves versions readable', async () => {
    const world = new World({ settings: PRUNE, versioned: ['output'] });
    await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b', c: 'c' }));
    world.observers.push(({ input }) => /prune-/.test(input.Key) && put(world, 'b', 'edited'));
    const { job, files } = await drop(world, 'a.zip', zipOf({ a: 'a' }));
    expect([prunedPaths(world, job), texts(files)]).toEqual([['c'], { a: 'a', b: 'edited' }]);
    expect(world.s3.allVersions('output', 'out/c').map(({ body }) => body?.toString())).toEqual([undefined, 'c']);
  });

  test('a refused delete is a warning, and the next upload tries again', async () => {
    const world = new World({ settings: PRUNE });
    await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b', c: 'c' }));
    world.s3.refuseInBatch = ({ Key }) => Key === 'out/b' && 'AccessDenied';
    const { job } = await drop(world, 'a.zip', zipOf({ a: 'a' }));
    expect([job.state, codesOf(job), prunedPaths(world, job)]).toEqual(['succeeded', ['delete_denied'], ['c']]);
    expect(prunedPaths(world, (await drop(world, 'a.zip', zipOf({ a: 'a' }))).job)).toEqual(['b']);
  });

  test('an older upload that comes late does not bring back what an empty one has pruned', async () => {
    const world = new World({ settings: PRUNE });
    await drop(world, 'a.zip', zipOf({ a: 'a' }));
    world.s3.bucket('inbox').versioned = true;
    const notify = world.put('a.zip', zipOf({ a: 'late' }), { notify: false });
    await drop(world, 'a.zip', zipOf({}));
    notify();
    await world.run();
    expect([world.outcome().job.error.code, world.files().size]).toEqual(['superseded', 0]);
  });

  test('a job that has pruned succeeds even if its finisher never gets to the end', async () => {
    const world = new World({ settings: PRUNE, timeouts: { finish: 30 } });
    await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b' }));
    world.faults.rules = [always(({ writes, input }) => writes && /head\.json$/.test(input.Key), 'killedBefore')];
    const { job, files } = await drop(world, 'a.zip', zipOf({ a: 'a' }));
    expect([job.state, codesOf(job), job.totals.extracted, files.size]).toEqual([
      'succeeded',
      ['tidying_unfinished'],
      1,
      1,
    ]);
  });

  test('a job deletes only if the setting was on both at its start and at its end', async () => {
    for (const [before, after] of [
      [false, true],
      [true, false],
    ]) {
      const world = new World({ settings: PRUNE });
      await drop(world, 'a.zip', zipOf({ a: 'a', b: 'b' }));
      deploy(world, { prune: before, deleteSource: before });
      world.put('a.zip', zipOf({ a: 'a' }));
      await world.runUntilRequest(({ input }) => input.Key === 'out/a');
      deploy(world, { prune: after, deleteSource: after });
      await world.run();
      expect([world.files().size, world.s3.bucket('inbox').objects.size]).toEqual([2, 1]);
    }
  });

  test('keeps the files of small and large inner archives in step', async () => {
    const world = new World({ scale: TINY, settings: { ...BOTH, nestedDepth: 1 } });
    const zip = (more) => zipOf({ 's.zip': zipOf({ a: 'a', ...more }), 'l.zip': zipOf({ a: LARGE, ...more }) });
    await drop(world, 'a.zip', zip({ b: 'b' }));
    const second = await drop(world, 'a.zip', zip({}));
    expect([second.written, unchangedIn(second)]).toEqual([[], ['s.zip/a', 'l.zip/a']]);
    expect(prunedPaths(world, second.job)).toEqual(['l.zip/b', 's.zip/b']);
  });
});
