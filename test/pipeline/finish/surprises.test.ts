import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { noise } from '../../support/fixtures/content.js';
import { cpioOf } from '../../support/fixtures/cpio-ar.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';

const inner = { 'a.csv': '1,2' };
const workbook = zipOf({ '[Content_Types].xml': '<t/>', 'xl/workbook.xml': '<w/>' });

async function warningsOf(key, archive, options = {}) {
  const { job } = await new World(options).extract(key, archive);
  expect(job.state).toBe('succeeded');
  return job.warnings;
}
const codes = (warnings) => warnings.map(({ code }) => code);

test('a document is unpacked, with a warning', async () => {
  const { job, files } = await new World().extract('budget.xlsx', workbook);
  expect([job.state, files.size, codes(job.warnings)]).toEqual(['succeeded', 2, ['document']]);
});

describe('nested_archive', () => {
  test.each([
    ['a zip that was saved with its HTTP encoding', 'a.zip', gzipSync(zipOf(inner))],
    ['a tar.gz in a folder of a zip', 'a.zip', zipOf({ 'd/': '', 'd/b.tgz': tarGzOf(inner) })],
    ['a tar in a tar', 'a.tar', tarOf({ 'no-suffix': tarOf(inner) })],
    ['a gzipped cpio', 'x.cpio.gz', gzipSync(cpioOf(inner))],
    [
      'the later of two files with one path',
      'a.tar',
      tarOf([
        ['b', 'text'],
        ['b', zipOf(inner)],
      ]),
    ],
  ])('is given for %s', async (_, key, archive) => {
    expect(codes(await warningsOf(key, archive))).toEqual(['nested_archive']);
  });

  test.each([
    ['an ordinary file', zipOf(inner)],
    ['text with the name of an archive', zipOf({ 'b.zip': 'PK is how it begins' })],
    ['a workbook', zipOf({ 'budget.xlsx': workbook })],
    ['an archive before another file', zipOf({ 'b.zip': zipOf(inner), c: 'x' })],
    ['an archive after another file', tarOf({ a: 'x', 'b.zip': zipOf(inner) })],
    [
      'an archive that a later file replaced',
      tarOf([
        ['b', zipOf(inner)],
        ['b', 'text'],
      ]),
    ],
  ])('is not given for %s', async (_, archive) => {
    expect(await warningsOf('a.bin', archive)).toEqual([]);
  });

  test('names the file, also when it took several invocations', async () => {
    const world = new World({ timeouts: { extract: 5 }, network: { bytesPerSecond: 1 << 20 } });
    const { job } = await world.extract('a.tar', tarOf({ 'big.tar': tarOf({ a: noise(12 << 20) }) }));
    expect(world.lambda.invocations.filter(({ name }) => name === 'extract').length).toBeGreaterThan(1);
    expect(job.warnings).toEqual([{ code: 'nested_archive', message: expect.stringContaining('"big.tar"') }]);
  });
});

describe.each([zipOf, tarOf])('nothing_matched: %#', (pack) => {
  const archive = pack({ 'export/': '', 'export/a.csv': '1', 'export/b.txt': '2' });

  test('says which glob would have matched in any folder', async () => {
    expect(await warningsOf('a', archive, { settings: { include: ['*.pdf', '*.csv'] } })).toEqual([
      { code: 'nothing_matched', message: expect.stringContaining('"**/*.csv" would match "export/a.csv"') },
    ]);
  });

  test.each([
    { include: ['*.pdf'] },
    { exclude: ['**'] },
    { include: ['*.csv'], exclude: ['export/*'] },
    { include: ['export'] },
  ])('suggests no glob that would not help: %o', async (settings) => {
    const warnings = await warningsOf('a', archive, { settings });
    expect(warnings).toEqual([{ code: 'nothing_matched', message: expect.stringContaining('all 2 files. Compare') }]);
  });

  test('is not given if a file matched, or if there were none to match', async () => {
    const settings = { include: ['**/*.csv'] };
    expect(await warningsOf('a', archive, { settings })).toEqual([]);
    expect(codes(await warningsOf('a', pack({ 'folder/': '' }), { settings }))).toEqual(['empty_archive']);
  });
});
