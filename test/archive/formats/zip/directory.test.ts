import { crc32 } from 'node:zlib';
import { zipSync } from 'fflate';
import { describe, expect, test } from 'vitest';
import { bytes, le } from '../../../support/fixtures/bytes.js';
import { noise, prose } from '../../../support/fixtures/content.js';
import { buildZip, field, splitZip, virtualSource } from '../../../support/fixtures/zip.js';
import { contentsOf, extract, plan } from '../../../support/reading.js';
import { expected, FILES } from './support.js';

const each = (change) => FILES.map((entry) => ({ ...entry, ...change }));
const ZIP = buildZip(FILES);
const INNER = buildZip([{ name: 'inner', data: 'not this' }]);

test('reads what fflate writes, on every path that a size takes', async () => {
  const files = { tiny: bytes('x'), pooled: prose(200_000), streamed: Buffer.alloc(17 << 20, 'abc'), none: bytes() };
  for (const level of [0, 1]) {
    const { contents, fault } = await extract(zipSync(files, { level }));
    expect({ contents, fault }).toEqual({ contents: contentsOf(files) });
  }
});

test.each(
  Object.entries({
    'zip64 sizes only': buildZip(each({ zip64: ['size'] }), { zip64: true }),
    'zip64 stored sizes only': buildZip(each({ zip64: ['compressedSize'] })),
    'zip64 offsets only': buildZip(each({ zip64: ['offset'] })),
    'zip64 sizes and offsets': buildZip(each({ zip64: ['size', 'offset'] })),
    'all of zip64, behind a prefix': bytes(
      '#!/bin/sh\n',
      buildZip(each({ zip64: ['size', 'compressedSize', 'offset'] }), { zip64: true }),
    ),
    descriptors: buildZip(each({ descriptor: 'signed' })),
    'a prefix that offsets count': buildZip(FILES, { prefix: bytes('MZ', noise(200_000)) }),
    'a prefix that offsets do not count': bytes('MZ', noise(200_000), ZIP),
    'a prefix that was cut off': buildZip(FILES, { prefix: noise(500) }).subarray(500),
    'a MiB of padding after it': bytes(ZIP, Buffer.alloc(1 << 20)),
    'a signing block before its directory': buildZip(FILES, { gap: noise(5000) }),
    'bytes before its end record': bytes(ZIP.subarray(0, -22), noise(7), ZIP.subarray(-22)),
    'the longest comment, full of end signatures': buildZip(FILES, { comment: Buffer.alloc(65_535, 'PK\x05\x06') }),
    'a comment of empty end records': buildZip(FILES, { comment: Buffer.alloc(22 * 2900, buildZip([])) }),
    'a zip as its comment': buildZip(FILES, { comment: INNER }),
    'its directory in reverse': buildZip(FILES, { reversed: true }),
    'longer local extra fields': buildZip(each({ localExtra: Buffer.alloc(4095) })),
    'an extra field that overruns': buildZip(each({ extra: bytes(le(1, 2), le(200, 2), 'junk') })),
    'its only disk numbered 1': bytes(ZIP.subarray(0, -18), le(1, 2), le(1, 2), ZIP.subarray(-14)),
    'a count of 65,535 and no zip64': buildZip(FILES, { count: 0xffff }),
    'the mark of a split that was not needed': buildZip(FILES, { prefix: bytes('PK00') }),
  }),
)('lists and reads a zip with %s', async (_, zip) => {
  expect((await plan(zip)).entries).toHaveLength(FILES.length);
  expect(await extract(zip)).toMatchObject({ contents: expected(FILES), fault: undefined, warnings: [] });
});

test('lists and reads a zip with bytes after it, and warns of them', async () => {
  const zip = bytes(ZIP, noise(3000));
  expect((await plan(zip)).entries).toHaveLength(FILES.length);
  expect(await extract(zip)).toMatchObject({ contents: expected(FILES), warnings: ['trailing_data'] });
});

test('a zip64 field may repeat values that did fit, or end in junk', async () => {
  const entry = { name: 'a', data: '12345', method: 0 };
  const repeats = { ...entry, offset: 2 ** 32 - 1, extra: field(1, le(5, 8), le(5, 8), le(0, 8)) };
  const junk = { ...repeats, compressedSize: 2 ** 32 - 1, extra: field(1, le(5, 8), le(0, 8), noise(12)) };
  for (const quirk of [repeats, junk]) expect((await extract(buildZip([quirk]))).contents).toEqual({ a: '12345' });
});

test('an empty zip has no entries', async () => {
  expect(await extract(buildZip([]))).toMatchObject({ format: 'zip', infos: [], fault: undefined });
});

test('of two zips end to end, the last is read, with a warning', async () => {
  const { contents, warnings } = await extract(bytes(INNER, ZIP));
  expect({ contents, warnings }).toEqual({ contents: expected(FILES), warnings: ['several_archives'] });
});

test.each([
  ['has a comment', bytes(buildZip(FILES, { comment: 'note' }), INNER)],
  ['is the only whole one', bytes(ZIP, INNER.subarray(0, -30))],
])('the first is read instead, with the same warning, if it %s', async (_, zips) => {
  const { contents, warnings } = await extract(zips);
  expect({ contents, warnings }).toEqual({ contents: expected(FILES), warnings: ['several_archives'] });
});

describe('what is said of an entry', () => {
  const infoOf = async (entry) => (await extract(buildZip([{ name: 'a', ...entry }]))).infos[0];
  const unix = (seconds: number) => field(0x5455, bytes([1]), le(seconds >>> 0, 4));
  const ntfs = field(0x000a, le(0, 4), field(1, bytes([0x10, 0xa7, 0x3e, 0xd5, 0xde, 0xb1, 0x9d, 0x01]), le(0, 16)));

  test('sizes, CRC, method, mode and comment', async () => {
    const info = await infoOf({ data: 'hello', method: 0, mode: 0o100755, comment: 'grüße' });
    expect(info).toMatchObject({ index: 0, type: 'file', size: 5, compressedSize: 5, crc32: 0x3610a686 });
    expect(info).toMatchObject({ method: 'stored', mode: 0o755, comment: 'grüße' });
  });

  test.each([
    ['DOS', {}, '2021-03-04T05:06:08.000Z'],
    ['zero', { time: 0 }, undefined],
    ['Unix', { extra: unix(1_000_000_001) }, '2001-09-09T01:46:41.000Z'],
    ['Unix, before 1970', { extra: unix(-86_400) }, '1969-12-31T00:00:00.000Z'],
    [
      'Unix, after 2038',
      { extra: unix(2 ** 31 + 2), time: (58 << 25) | (1 << 21) | (19 << 16) },
      '2038-01-19T03:14:10.000Z',
    ],
    ['old Unix', { extra: field(0x5855, le(1, 4), le(60, 4)) }, '1970-01-01T00:01:00.000Z'],
    ['NTFS before Unix', { extra: bytes(unix(5), ntfs) }, '1970-01-01T00:00:00.001Z'],
  ])('a time: %s', async (_, entry, modified) => {
    expect((await infoOf(entry)).modified).toBe(modified);
  });

  test.each([
    [{ name: 'a/' }, { type: 'directory', path: 'a' }],
    [{ name: 'a\\b\\' }, { type: 'directory', path: 'a/b' }],
    [{ name: '/' }, { type: 'directory', path: '' }],
    [{ attributes: 0x10 }, { type: 'directory' }],
    [
      { mode: 0o120777, data: '../ü' },
      { type: 'symlink', linkTarget: '../ü' },
    ],
    [{ attributes: 0x08 }, { type: 'other' }],
    [{ mode: 0o010600, data: 'from a pipe' }, { type: 'file' }],
    [{ name: '.', data: 'x' }, { problem: { code: 'unsafe_path' } }],
    [{ name: '..\\a' }, { problem: { code: 'unsafe_path' } }],
  ])('%j', async (entry, info) => {
    expect(await infoOf(entry)).toMatchObject(info);
  });

  test('a Unicode path counts only while its CRC matches the name', async () => {
    const extra = (name: string) => field(0x7075, bytes([1]), le(crc32(name), 4), Buffer.from('七.txt'));
    expect((await infoOf({ name: bytes('_.txt'), extra: extra('_.txt') })).path).toBe('七.txt');
    expect((await infoOf({ name: bytes('new.txt'), extra: extra('_.txt') })).path).toBe('new.txt');
    expect((await infoOf({ name: 'flagged', extra: extra('flagged') })).path).toBe('flagged');
  });
});

describe('requests', () => {
  const entries = Array.from({ length: 9 }, (_, at) => ({ name: `${at}`, data: noise(300_000, `${at}`), method: 0 }));
  const startOf = (index: number) => index * 300_031;

  test.each([
    ['neighbours take one request, of their own bytes', [2, 3, 4], [[2, 5]]],
    [
      'a large gap is not fetched',
      [0, 1, 7],
      [
        [0, 2],
        [7, 8],
      ],
    ],
  ])('%s', async (_, picked, ranges) => {
    const source = virtualSource([buildZip(entries)]);
    const { read, entries: listed } = await plan(source);
    expect(new Set(source.requests.map(String)).size).toBe(2);
    source.requests.length = 0;
    const reader = await read({ entries: picked.map((index) => listed[index]).reverse() });
    const opened = [];
    for (let entry = await reader.next(); entry; entry = await reader.next()) opened.push(entry);
    await reader.close();
    const contents = await Promise.all(opened.map(async ({ info, whole }) => [info.path, await whole()]));
    expect(contentsOf(contents)).toEqual(expected(picked.map((index) => entries[index])));
    expect(source.requests).toEqual(ranges.map((range) => range.map(startOf)));
  });
});

describe('a split zip', () => {
  test.each([false, true])('is read across its volumes (zip64: %s)', async (zip64) => {
    const { last, volumes } = splitZip(FILES, 40, { zip64 });
    const { contents, fault } = await extract(last, { name: 'a.zip', volumes, hops: true });
    expect({ contents, fault }).toEqual({ contents: expected(FILES) });
  });

  test('names the first volume that is missing', async () => {
    const { last, volumes } = splitZip(FILES, 100);
    const some = { ...volumes, 'a.z02': undefined, 'a.z04': undefined };
    const { fault } = await extract(last, { name: 'a.zip', volumes: some });
    expect(fault).toMatchObject({ code: 'missing_volume', volume: 'a.z02' });
  });
});
