import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { cut } from '../../support/fixtures/bytes.js';
import { noise } from '../../support/fixtures/content.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { assertFiles, filesOf } from '../fixtures.js';
import { assertPromisesKept } from '../promises.js';
import { TINY } from '../split/archives.js';
import { codesOf, members } from '../workflows/support.js';

/** At the small scale, an inner archive that holds this gets a job of its own. */
const DATA = noise(10_000);

const WAYS = [
  ['a zip, in memory', zipOf, {}],
  ['a tar, in memory', tarOf, {}],
  ['a zip, with inner jobs', zipOf, { scale: TINY }],
  ['a tar.gz, with inner jobs', tarGzOf, { scale: TINY }],
  ['a tar, by a task that hands over after each step', tarOf, { secondsPerLook: 70 }],
];

describe.each(WAYS)('%s', (_, pack, options) => {
  async function expectFiles(entries, settings, expected, warnings = []) {
    const world = new World({ ...options, settings: { nestedDepth: 2, outputPrefix: 'out/', ...settings } });
    const outcome = await world.extract('upload', pack(entries));
    assertFiles(outcome.files, filesOf(members(expected)));
    expect([outcome.job.state, codesOf(outcome.job)]).toEqual(['succeeded', warnings]);
    assertPromisesKept(world);
    return outcome;
  }

  test.each([
    ['the content of a compressed file', { 'log.csv.gz': gzipSync(DATA), 'log.csv': 'plain' }],
    ['the content of its content', { 'log.gz.gz': gzipSync(gzipSync(DATA)), log: 'plain' }],
    ['a file in an inner archive', { 'x.zip': zipOf({ a: DATA }), 'x.zip/a': 'plain' }],
  ])('an entry keeps its path against %s, in either order', async (_, files) => {
    for (const entries of [Object.entries(files), Object.entries(files).reverse()])
      await expectFiles(entries, {}, files, ['not_unpacked']);
  });

  test('nothing is written of an inner archive that a later entry replaces', async () => {
    const entries = [
      ['x.zip', zipOf({ old: DATA })],
      ['x.zip', zipOf({ new: DATA })],
    ];
    const { entries: lines } = await expectFiles(entries, {}, { 'x.zip/new': DATA });
    expect(lines.map(({ path, reason }) => [path, reason])).toEqual([
      ['x.zip', 'duplicate'],
      ['x.zip', 'unpacked'],
      ['x.zip/new', undefined],
    ]);
  });

  test('the name of an inner archive is stripped like a folder', async () => {
    const site = { 'index.html': DATA, 'css/a.css': 'a' };
    const { entries } = await expectFiles({ 'artifact.tar': tarOf(site) }, { stripComponents: 1 }, site);
    expect(entries.slice(0, 2)).toMatchObject([
      { path: '', originalPath: 'artifact.tar', reason: 'unpacked' },
      { path: 'index.html', originalPath: 'artifact.tar/index.html', container: 'artifact.tar' },
    ]);
    const wrapped = { 'a.zip': zipOf({ 'b.tar': tarOf({ 'site/index.html': DATA }) }) };
    await expectFiles(wrapped, { stripComponents: 3 }, { 'index.html': DATA });
  });

  test('inner archives whose names are stripped share the top, and the first keeps a path that two want', async () => {
    const [first, other, rival] = [{ a: DATA }, { b: DATA }, { a: 'rival', c: DATA }].map((files) => zipOf(files));
    const settings = { stripComponents: 1 };
    await expectFiles({ '1.zip': first, '2.zip': other }, settings, { a: DATA, b: DATA }, ['files_stripped']);
    await expectFiles({ '1.zip': first, '2.zip': rival }, settings, { a: DATA }, ['not_unpacked', 'files_stripped']);
    await expectFiles({ '1.zip': first, 'top/a': 'own' }, settings, { a: 'own' }, ['not_unpacked', 'files_stripped']);
  });
});

test.each([
  ['in the second piece', 60_000],
  ['across two pieces', 75_000],
])('a large inner archive %s of a tar is read whole', async (_, pieceBytes) => {
  const world = new World({ scale: TINY, settings: { nestedDepth: 1, deleteSource: true } });
  const [before, inside] = [noise(62_000, 'before'), noise(30_000, 'inside')];
  const pieces = cut(tarOf({ before, 'inner.zip': zipOf({ inside }) }), pieceBytes);
  for (const [at, piece] of pieces.entries()) world.put(`a.tar.00${at + 1}`, piece);
  await world.run();
  assertFiles(world.outcome().files, filesOf(members({ before, 'inner.zip/inside': inside })));
});

test.each([3, 4, 5, 6, 7, 8, 9, 10])(
  'a hop keeps its work if its time ends at an inner archive after %i files',
  async (count) => {
    const files = Object.fromEntries(Array.from({ length: count }, (_, at) => [`f${at}`, 'plain']));
    const world = new World({ secondsPerLook: 50, settings: { nestedDepth: 1 } });
    const outcome = await world.extract('upload', tarOf({ ...files, 'x.zip': zipOf({ a: 'inner' }) }));
    expect(outcome.job.state).toBe('succeeded');
    assertFiles(outcome.files, filesOf(members({ ...files, 'x.zip/a': 'inner' })));
  },
);

test.each([1, TINY])(
  'an inner archive that fails its checksum is not said to be kept whole, at the scale %d',
  async (scale) => {
    const damaged = { path: 'a.zip', data: zipOf({ a: DATA }), stored: true, crc: 1 };
    const world = new World({ scale, settings: { nestedDepth: 1 } });
    const { job } = await world.extract('upload', zipOf([damaged, { path: 'a.zip/b', data: 'b' }]));
    expect([job.error.code, codesOf(job)]).toEqual(['checksum_mismatch', []]);
  },
);
