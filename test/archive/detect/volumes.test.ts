import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { bytesSource, detect, isLaterVolume, possibleOwners } from '../../../packages/archive/index.js';
import { cut } from '../../support/fixtures/bytes.js';
import { noise } from '../../support/fixtures/content.js';
import { cab, compress } from '../../support/fixtures/dos-era.js';
import { rar4, rar4Volumes, rar5, rar5Volumes } from '../../support/fixtures/rar.js';
import { sevenZip } from '../../support/fixtures/seven-zip.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { contentsOf, contextOf, extract } from '../../support/reading.js';

const files = { a: noise(3000), b: noise(2000, 'b') };
const [zip, tar] = [await sevenZip(files, '-tzip'), await sevenZip(files, '-ttar')];

it.each([
  ['a.7z.002', ['a.7z.001', 'a.7z.000']],
  ['a.7z.001', ['a.7z.000']],
  ['a.7z.0012', ['a.7z.0001', 'a.7z.0000']],
  ['a.part02.rar', ['a.part01.rar', 'a.part01.exe']],
  ['A.R00', ['A.RAR', 'A.EXE']],
  ['a.z01', ['a.zip', 'a.zipx']],
  ['a.zx01', ['a.zipx']],
  ...['a.7z.000', 'a.part1.rar', 'a.rar', 'a.zip', 'backup.2024', 'a.z'].map((name) => [name, []]),
])('finds the owners of %s', (name, owners) => {
  expect(possibleOwners(name)).toEqual(owners);
});

it.each([
  ['a.7z.002', noise(99), true],
  ['a.z02', zip.subarray(0, 200), true],
  ['a.part2.rar', rar5Volumes(files, { volumeBytes: 999 })[1], true],
  ['a.part2.rar', rar5Volumes(files, { volumeBytes: 999, password: 'x', encryptHeaders: true })[1], true],
  ['a.r00', rar4Volumes(files, { volumeBytes: 999, old: true })[1], true],
  ['a.part2.rar', rar5(files), false],
  ['a.part2.rar', rar4(files), false],
  ['a.r00', noise(99), false],
  ['a.002', zip, false],
  ['log.123', gzipSync('x'), false],
  ['backup.365', tar, false],
  ['backup.365', compress(Buffer.from('x')), false],
  ['backup.365', cab(files), false],
  ['a.tar.002', tar, true],
  ['a.zip', noise(99), false],
  ['a.tar.gz.001', noise(99), true],
  ['a.tar.gz.000', noise(99), false],
  ['a.tar.001', tar, false],
  ['a.zip.001', zip.subarray(0, 200), false],
  ['setup.exe.001', Buffer.from('MZ and a program'), false],
])('tells by content whether %s is a later volume: %#', async (name, content, isLater) => {
  expect(await isLaterVolume(name, bytesSource(content), contextOf())).toBe(isLater);
});

it('takes a piece that begins with a tar header for a later one once the first is there', async () => {
  const context = contextOf({ volumes: { 'backup.001': tar } });
  expect(await isLaterVolume('backup.002', bytesSource(tar), context)).toBe(true);
});

it.each([
  ['zip', zip],
  ['RAR', rar5(files)],
])('takes a piece of a tar that begins with a stored %s for a later one once the first is there', async (_, stored) => {
  const piece = bytesSource(tarOf({ stored }).subarray(512));
  expect(await isLaterVolume('a.tar.002', piece, contextOf({ volumes: { 'a.tar.001': tar } }))).toBe(true);
  expect(await isLaterVolume('a.tar.002', piece, contextOf())).toBe(false);
});

describe.each([
  ['7z', await sevenZip(files)],
  ['rar', rar5(files)],
  ['zip', zip],
  ['tar', tar],
  ['tar.gz', gzipSync(tar)],
])('a %s cut into numbered pieces', (format, whole) => {
  const size = Math.floor(whole.length / 3) + 1;
  const volumes = Object.fromEntries(
    [0, 1, 2].map((at) => [`x.00${at + 1}`, whole.subarray(at * size, (at + 1) * size)]),
  );
  const open = (changes = {}) => extract(volumes['x.001'], { name: 'x.001', volumes: { ...volumes, ...changes } });

  it('is joined', async () => {
    expect(await open()).toMatchObject({ format, contents: contentsOf(files), fault: undefined });
  });

  it('is joined if it is numbered from 0', async () => {
    const [first, second, third] = Object.values(volumes);
    const read = (later) => extract(first, { name: 'x.000', volumes: later });
    expect(await read({ 'x.001': second, 'x.002': third })).toMatchObject({
      format,
      contents: contentsOf(files),
      fault: undefined,
    });
    expect((await read({})).fault).toMatchObject({ code: 'missing_volume', volume: 'x.001' });
  });

  it.each(['x.002', 'x.003'])('waits for %s', async (volume) => {
    expect((await open({ [volume]: undefined })).fault).toMatchObject({ code: 'missing_volume', volume });
  });

  it('does not wait if the first piece is all of it', async () => {
    expect(await extract(whole, { name: 'x.001' })).toMatchObject({ contents: contentsOf(files), fault: undefined });
  });

  it('is truncated if a short piece has ended it too soon', async () => {
    expect((await open({ 'x.002': volumes['x.002'].subarray(0, 500), 'x.003': undefined })).fault.code).toBe(
      'truncated',
    );
  });
});

it('takes a .001 that begins with a tar header for the second piece if a .000 is there', async () => {
  expect(await isLaterVolume('a.tar.001', bytesSource(tar), contextOf({ volumes: { 'a.tar.000': tar } }))).toBe(true);
});

it.each([
  ['a tar header', 512 + 3072],
  ['a 7z that is stored in it', 512 + 3072 + 512],
])('joins a tar from .000 whose second piece begins with %s', async (_, size) => {
  const inside = { a: files.a, 'b.7z': await sevenZip(files) };
  const whole = tarOf(inside);
  const { contents } = await extract(whole.subarray(0, size), {
    name: 'x.000',
    volumes: { 'x.001': whole.subarray(size) },
  });
  expect(contents).toEqual(contentsOf(inside));
});

it('does not join two whole zips that are numbered 0 and 1', async () => {
  const volumes = { 'a.000': zip, 'a.001': zipOf({ other: 'x' }) };
  expect(await extract(zip, { name: 'a.000', volumes })).toMatchObject({ contents: contentsOf(files), warnings: [] });
});

it('names a lone compressed file after the whole', async () => {
  expect((await extract(gzipSync('text'), { name: 'notes.txt.gz.001' })).contents).toEqual({ 'notes.txt': 'text' });
});

it.each([
  ['a tar that is cut between two entries', tar, 512 + 3072],
  ['a lone .Z', compress(noise(200)), 3 + 9 * 16],
])('does not take the first piece of %s for all of it', async (_, whole, size) => {
  const first = whole.subarray(0, size);
  expect((await extract(first, { name: 'x.001' })).fault).toMatchObject({ code: 'missing_volume', volume: 'x.002' });
  const joined = await extract(first, { name: 'x.001', volumes: { 'x.002': whole.subarray(size) } });
  expect([joined.fault, joined.contents]).toEqual([undefined, (await extract(whole, { name: 'x' })).contents]);
});

it.each([
  ['zip', (many) => zipOf(many)],
  ['tar', (many) => tarOf(many)],
  ['tar.gz', (many) => tarGzOf(many)],
])('plans a %s in 200 pieces with a few requests for each, whole or not', async (_, build) => {
  const whole = build(Array.from({ length: 50 }, (_, at) => [`file-${at}`, noise(8000, `${at}`)]));
  const pieces = cut(whole, Math.ceil(whole.length / 200));
  for (const present of [199, 200]) {
    const calls = { stats: 0, reads: 0 };
    const open = (piece: Buffer) => ({
      size: piece.length,
      async readAt(offset, length) {
        calls.reads++;
        return piece.subarray(offset, offset + length);
      },
    });
    const openVolume = async (name: string) => {
      calls.stats++;
      const number = Number(name.slice(-3));
      return number <= present ? open(pieces[number - 1]) : undefined;
    };
    const outcome = await detect(open(pieces[0]), { ...contextOf({ name: 'x.001' }), openVolume }).then(
      ({ reader }) => reader,
      ({ code }) => code,
    );
    expect([outcome, calls.stats]).toEqual([present === 200 ? 'pieces' : 'missing_volume', present]);
    expect(calls.reads).toBeLessThan(3 * present);
  }
});
