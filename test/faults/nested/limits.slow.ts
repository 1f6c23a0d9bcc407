import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { noise } from '../../support/fixtures/content.js';
import { sevenZip } from '../../support/fixtures/seven-zip.js';
import { buildTar, longName, tarEntry, tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { withWrongCrc, writesOutput } from '../fixtures.js';
import { TINY } from '../split/archives.js';

const LIMIT = 1_000_000;
const many = (count, suffix, data) => Array.from({ length: count }, (_, n) => [`${n}${suffix}`, data]);

async function run(archive, settings = {}, options = {}) {
  const limits = { maxExpandedBytes: LIMIT };
  const world = new World({ ...options, settings: { nestedDepth: 3, outputPrefix: 'out/', limits, ...settings } });
  const { job, entries, files } = await world.extract('upload', archive);
  const written = [...files.values()].reduce((sum, { length }) => sum + length, 0);
  return { world, job, entries, written, code: job.error?.code };
}

describe.each([
  ['in memory', {}],
  ['by inner jobs', { scale: TINY }],
])('work on inner archives %s', (_, options) => {
  const zeros = Buffer.alloc(LIMIT / 5);

  test('counts though they are damaged', async () => {
    const damaged = withWrongCrc(gzipSync(zeros));
    expect((await run(zipOf(many(4, '.gz', damaged)), {}, options)).code).toBe('checksum_mismatch');
    expect((await run(zipOf(many(6, '.gz', damaged)), {}, options)).code).toBe('limit_exceeded');
  });

  test('counts though their files are excluded', async () => {
    const solid = await sevenZip({ 'a.bin': zeros, 'b.txt': 'b' });
    for (const [suffix, inner] of [
      ['.tgz', tarGzOf({ 'a.bin': zeros, 'b.txt': 'b' })],
      ['.7z', solid],
    ]) {
      const codeOf = async (count) =>
        (await run(zipOf(many(count, suffix, inner)), { exclude: ['**/*.bin'] }, options)).code;
      expect([await codeOf(4), await codeOf(6)]).toEqual([undefined, 'limit_exceeded']);
    }
  });

  test('counts once, so an upload may use all of its limits', async () => {
    const inner = zipOf({ 'deep.tgz': tarGzOf({ a: zeros }), b: noise(10_000) });
    const upload = zipOf(many(3, '.zip', inner));
    const { entries } = await run(upload, {}, options);
    const maxExpandedBytes = entries.reduce((sum, { size }) => sum + size, 0);
    const codeWith = async (limits) => (await run(upload, { limits }, options)).code;
    expect(await codeWith({ maxExpandedBytes, maxEntries: 12 })).toBeUndefined();
    expect(await codeWith({ maxExpandedBytes: maxExpandedBytes - 1 })).toBe('limit_exceeded');
    expect(await codeWith({ maxEntries: 11 })).toBe('limit_exceeded');
  });
});

describe('a bomb whose parts are each within the limit writes little more than the limit', () => {
  // The noise gets an archive a job of its own, and the zeros of each small archive in it fit in memory.
  const part = tarOf([['noise', noise(9000)], ...many(60, '.gz', gzipSync(Buffer.alloc(10_000)))]);

  test.each([
    ['side by side', zipOf(many(16, '.tar', part))],
    ['in a tree', zipOf(many(4, '.tar', tarOf(many(2, '.tar', part))))],
  ])('%s', async (_, bomb) => {
    const limits = { maxExpandedBytes: 3 * LIMIT };
    const { code, written, world } = await run(bomb, { limits }, { scale: TINY });
    expect(code).toBe('limit_exceeded');
    expect(world.requests.filter(writesOutput).length).toBeGreaterThan(0);
    expect(written).toBeLessThan(3 * LIMIT * (1 + 1 / 16));
  });
});

test('a name of 40,000 archives fails alone', async () => {
  const tar = buildTar(
    longName(`${'a.zip/'.repeat(40_000)}x.zip`),
    tarEntry('x', zipOf({ a: 'a' })),
    tarEntry('b', 'b'),
  );
  const { job, entries } = await run(gzipSync(tar), { include: ['**/*.zip', 'b'], exclude: ['**/tmp/**'] });
  expect([job.state, entries.map(({ error }) => error?.code)]).toEqual(['partial', ['key_too_long', undefined]]);
});
