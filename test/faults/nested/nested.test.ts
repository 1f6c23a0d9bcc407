import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { flipped } from '../../support/fixtures/bytes.js';
import { noise, prose } from '../../support/fixtures/content.js';
import { sevenZip } from '../../support/fixtures/seven-zip.js';
import { buildTar, longName, tarEntry, tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { buildZip, zipOf } from '../../support/fixtures/zip.js';
import { assertFiles, filesOf, post, smallFiles, withWrongCrc, writesOutput } from '../fixtures.js';
import { assertPromisesKept } from '../promises.js';
import { tasksOf } from '../split/twins.js';

/** At the small scale, an inner archive over 8 KiB gets a job of its own. */
const SCALES = { 'in memory': 1, 'in jobs of their own': 1 / 1024 };
const FILLER = noise(20_000);

const filesFrom = (files) => new Map(Object.entries(files).map(([path, data]) => [path, Buffer.from(data)]));
const linesOf = (entries) =>
  entries.map(({ path, status, reason, error, container }) => [path, error?.code ?? reason ?? status, container]);
const isStaging = ({ writes, input }) => writes && input.Bucket === 'state' && input.Key?.includes('/staged/');

async function extract(key, archive, settings = {}, options = {}) {
  const world = new World({ ...options, settings: { nestedDepth: 2, concurrency: 4, ...settings } });
  const outcome = await world.extract(key, archive);
  assertPromisesKept(world);
  expect(world.events()).toHaveLength(1);
  return { world, ...outcome };
}

describe.each(Object.entries(SCALES))('%s', (_, scale) => {
  const run = (key, archive, settings) => extract(key, archive, settings, { scale });
  const deep = tarGzOf({ 'c.txt': FILLER });
  const inner = zipOf({ 'b.txt': 'b', 'deep.tar.gz': deep });

  describe.each([
    ['zip', zipOf],
    ['tar.gz', tarGzOf],
  ])('inside a %s', (format, archiveOf) => {
    const key = `a.${format}`;

    test('a tree lands under the names of its archives, and each line follows its container', async () => {
      const seven = await sevenZip({ 'd.bin': FILLER });
      const files = { 'x/inner.zip': inner, 'log.csv.gz': gzipSync(FILLER), 'more.7z': seven, 'last.txt': 'last' };
      const { job, entries, files: written } = await run(key, archiveOf(files));
      expect(linesOf(entries)).toEqual([
        ['x/inner.zip', 'unpacked', undefined],
        ['x/inner.zip/b.txt', 'extracted', 'x/inner.zip'],
        ['x/inner.zip/deep.tar.gz', 'unpacked', 'x/inner.zip'],
        ['x/inner.zip/deep.tar.gz/c.txt', 'extracted', 'x/inner.zip/deep.tar.gz'],
        ['log.csv.gz', 'unpacked', undefined],
        ['log.csv', 'extracted', 'log.csv.gz'],
        ['more.7z', 'unpacked', undefined],
        ['more.7z/d.bin', 'extracted', 'more.7z'],
        ['last.txt', 'extracted', undefined],
      ]);
      const contents = { 'x/inner.zip/b.txt': 'b', 'x/inner.zip/deep.tar.gz/c.txt': FILLER, 'log.csv': FILLER };
      assertFiles(written, filesFrom({ ...contents, 'more.7z/d.bin': FILLER, 'last.txt': 'last' }));
      expect(job).toMatchObject({ state: 'succeeded', warnings: [], progress: { entriesDone: 9, percent: 100 } });
    });

    test('an inner archive whose place is in use is kept whole', async () => {
      const files = { log: 'outer', 'log.gz': gzipSync(FILLER), 'i.zip/b.txt': 'outer', 'i.zip': inner };
      const { job, files: written } = await run(key, archiveOf(files));
      assertFiles(written, filesFrom(files));
      expect(job.state).toBe('succeeded');
      expect(job.warnings.map(({ code }) => code)).toEqual(['not_unpacked', 'not_unpacked']);
    });

    test('an outer entry also wins if it comes later', async () => {
      const files = { 'log.gz': gzipSync(FILLER), log: 'outer', 'i.zip': inner, 'i.zip/b.txt': 'outer' };
      const { job, files: written } = await run(key, archiveOf(files));
      expect([job.state, ...['log', 'i.zip/b.txt'].map((path) => String(written.get(path)))]).toEqual([
        'succeeded',
        'outer',
        'outer',
      ]);
    });

    test('of two inner archives with one path, only the later is unpacked', async () => {
      const [first, second] = ['first', 'second'].map((name) => ['i.zip', zipOf({ [name]: FILLER })]);
      assertFiles((await run(key, archiveOf([first, second]))).files, filesFrom({ 'i.zip/second': FILLER }));
    });
  });

  test('documents, packages, volumes, fakes and what is below the depth stay whole', async () => {
    const whole = {
      'budget.xlsx': inner,
      'app.jar': inner,
      'a.zip.001': inner,
      'fake.zip': prose(30_000),
      'empty.gz': '',
    };
    const { job, files } = await run('a.zip', zipOf({ ...whole, 'I.ZIP': inner }), { nestedDepth: 1 });
    assertFiles(files, filesFrom({ ...whole, 'I.ZIP/b.txt': 'b', 'I.ZIP/deep.tar.gz': deep }));
    expect(job).toMatchObject({ state: 'succeeded', warnings: [] });
  });

  test.each(['a.zip.gz', 'download.gz'])('the upload %s, a zip in a gzip, is opened', async (key) => {
    const { files } = await run(key, gzipSync(zipOf({ 'b.bin': FILLER })), { nestedDepth: 1 });
    assertFiles(files, filesFrom({ [`${key.slice(0, -3)}/b.bin`]: FILLER }));
  });

  test('globs match the whole path, and an excluded archive is not opened', async () => {
    const zip = zipOf({ 'a.csv': FILLER, 'b.txt': 'b' });
    const archive = zipOf({ 'in.zip': zip, 'old.zip': zip, 'fake.zip': prose(30_000) });
    const { entries } = await run('a.zip', archive, { include: ['**/*.csv'], exclude: ['old.*'] });
    expect(linesOf(entries).map(([path, fate]) => `${path} ${fate}`)).toEqual([
      'in.zip unpacked',
      'in.zip/a.csv extracted',
      'in.zip/b.txt excluded',
      'old.zip excluded',
      'fake.zip excluded',
    ]);
  });

  const good = { name: 'good.bin', data: FILLER };
  test.each([
    ['checksum_mismatch', 'bad.zip', buildZip([good, { name: 'b', data: 'b', crc: 1 }])],
    ['checksum_mismatch', 'bad.tar.gz', withWrongCrc(deep)],
    ['truncated', 'bad.tar', tarOf({ a: FILLER, b: FILLER }).subarray(0, 30_000)],
    ['password_required', 'bad.zip', buildZip([good, { name: 'b', data: noise(40), method: 0, flags: 1 }])],
    ['unsupported', 'bad.zip', buildZip([good, { name: 'b', data: 'b', method: 77 }])],
    ['unsafe_path', 'bad.zip', buildZip([good, { name: '../escape', data: 'b' }])],
  ])('%s: %s is kept whole, and none of it is ever written', async (code, path, bad) => {
    const { world, job, entries, files } = await run('a.zip', zipOf({ [path]: bad, 'ok.txt': 'ok' }));
    assertFiles(files, filesFrom({ [path]: bad, 'ok.txt': 'ok' }));
    expect(world.requests.filter(writesOutput)).toHaveLength(2);
    expect(entries[0]).toMatchObject({ status: 'extracted', error: { code } });
    expect(job).toMatchObject({ state: 'partial', error: { code, message: expect.stringContaining(path) } });
  });

  test.each([
    ['maxHeaderBytes', 'bad.tar', buildTar(tarEntry('a', FILLER), longName('n'.repeat(900)), tarEntry('b'))],
    ['maxDictionaryBytes', 'bad.7z', undefined],
  ])('%s concerns one archive, so %s is kept whole', async (limit, path, given) => {
    const bad = given ?? (await sevenZip({ a: FILLER }));
    const { job, files } = await run('a.zip', zipOf({ [path]: bad }), { limits: { [limit]: 512 } });
    assertFiles(files, filesFrom({ [path]: bad }));
    expect(job).toMatchObject({ state: 'partial' });
    expect(job.error).toEqual({ code: 'limit_exceeded', message: expect.stringContaining(limit) });
  });

  test('what came out of a tar.gz with a wrong checksum does not stay', async () => {
    const { job, files } = await run('a.tar.gz', withWrongCrc(tarGzOf({ 'i.zip': inner })));
    expect([job.state, job.totals.failed > 0, files.size]).toEqual(['failed', true, 0]);
  });

  test('the limits count the whole tree', async () => {
    const zip = zipOf([...smallFiles('docs', 8), ['filler', FILLER]]);
    const { job } = await run('a.zip', zipOf({ 'a.zip': zip, 'b.zip': zip, 'c.zip': zip }), {
      limits: { maxEntries: 20 },
    });
    expect(job).toMatchObject({ state: 'failed', error: { code: 'limit_exceeded' } });
  });
});

test('a bomb of five levels with sixteen archives each is refused after few writes', async () => {
  let bomb = buildZip([{ name: '0.dll', data: Buffer.alloc(64 << 20) }]);
  for (let level = 0; level < 5; level++) bomb = zipOf(Array.from({ length: 16 }, (_, n) => [`${n}.zip`, bomb]));
  const { world, job } = await extract('42.zip', bomb, { nestedDepth: 5 });
  expect(job.error).toMatchObject({ code: 'limit_exceeded', message: expect.stringContaining('maxRatio') });
  expect(world.requests.length).toBeLessThan(100);
});

test('small inner archives cost no write of their own', async () => {
  const zips = Array.from({ length: 100 }, (_, n) => [`${n}.zip`, zipOf(smallFiles('docs', 2))]);
  const { world, job } = await extract('a.zip', zipOf(zips));
  expect(job.totals.extracted).toBe(200);
  expect(world.requests.filter(({ operation }) => operation === 'PutObject').length).toBeLessThan(210);
});

describe('a large inner archive', () => {
  const options = { scale: 1 / 1024 };
  const files = Array.from({ length: 20 }, (_, n) => ({ path: `${n}.bin`, data: noise(9000, `${n}`) }));
  const unpacked = (name) => filesOf(files.map(({ path, data }) => ({ path: `${name}/${path}`, data })));
  const storedZip = (path, data) => zipOf([{ path, data, stored: true }]);

  test.each([
    ['a zip', 'i.tar', storedZip('i.tar', tarOf(files)), 4],
    ['a split tar', 'i.zip', tarOf({ 'i.zip': zipOf(files) }), 4],
    [
      'a tar that is read in order',
      'i.zip',
      tarOf({ 'i.zip': zipOf(files), ...Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`d${n}/`, ''])) }),
      2,
    ],
  ])('that is stored in %s is read in place, by several tasks', async (_, name, archive, concurrency) => {
    const { world, files: written } = await extract('a', archive, { concurrency }, options);
    assertFiles(written, unpacked(name));
    expect(world.requests.filter(isStaging)).toEqual([]);
    expect(tasksOf(world)).toBeGreaterThan(2 * concurrency);
  });

  test('that is compressed is staged, and split like any upload', async () => {
    const { world, files: written } = await extract(
      'a.zip',
      zipOf({ 'i.tar.gz': gzipSync(tarOf(files), { memLevel: 3 }) }),
      {},
      options,
    );
    assertFiles(written, unpacked('i.tar.gz'));
    expect(world.requests.some(isStaging)).toBe(true);
    expect(tasksOf(world)).toBeGreaterThan(12);
  });

  test.each(
    [
      ['', {}],
      ['if `include` matches only the files in it', { nestedDepth: 1, include: ['**/*.bin'] }],
      ['if its name is stripped', { nestedDepth: 1, stripComponents: 1 }],
    ].flatMap(([when, settings]) => [
      [`split ${when}`, settings, files],
      [`read in order ${when}`, settings, files.slice(0, 2)],
    ]),
  )("that has no checksum of its own is held to the outer archive's: %s", async (_, settings, some) => {
    const { job, files: written } = await extract(
      'a.zip',
      flipped(storedZip('i.tar', tarOf(some)), 5000),
      settings,
      options,
    );
    expect([job.state, job.error.code, written.size]).toEqual(['failed', 'checksum_mismatch', 0]);
  });

  test('whose check an earlier release ran is still kept whole for a header that is too long', async () => {
    const bad = buildTar(tarEntry('a', FILLER), longName('n'.repeat(900)), tarEntry('b'));
    const world = new World({ ...options, settings: { nestedDepth: 1, limits: { maxHeaderBytes: 512 } } });
    const stripped = [];
    // The results of that release do not have the field `limit`.
    world.observers.push(({ operation, input }) => {
      if (operation !== 'PutObject' || !input.Key.includes('/results-')) return;
      const object = world.s3.find(input);
      object.body = Buffer.from(`${object.body}`.replace(/,"limit":"\w+"/g, (field) => stripped.push(field) && ''));
    });
    const { job, files: written } = await world.extract('a.zip', zipOf({ 'bad.tar': bad }));
    expect(stripped).not.toEqual([]);
    assertFiles(written, filesFrom({ 'bad.tar': bad }));
    expect(job).toMatchObject({ state: 'partial', error: { code: 'limit_exceeded' } });
  });

  test('has a job that the API never lists, and can be cancelled while that runs', async () => {
    const world = new World({ ...options, settings: { nestedDepth: 1, concurrency: 2 }, secondsPerLook: 100 });
    world.put('a.zip', zipOf({ 'i.zip': zipOf(files), 'j.zip': zipOf(files), 'k.zip': zipOf(files) }));
    await world.runUntilRequest(writesOutput);
    const listed = async (query) => (await world.api('GET', `/v1/jobs${query}`)).body.jobs.map(({ id }) => id);
    const [{ id }] = world.jobs();
    expect([await listed(''), await listed('?state=extracting')]).toEqual([[id], [id]]);
    await post(world, `/v1/jobs/${id}/cancel`);
    await world.run();
    const { job, entries } = world.outcome();
    expect(job.state).toBe('cancelled');
    expect(job.totals.extracted).toBeLessThan(60);
    expect(entries.at(-1)).toMatchObject({ path: 'k.zip', reason: 'cancelled' });
    assertPromisesKept(world);
  });
});
