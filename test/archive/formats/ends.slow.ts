// Every reader either proves that the archive ends the file, or says why it cannot.
import { crc32, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { ArchiveError, bytesSource, CannotSplit, loadFormat, SplitStream } from '../../../packages/archive/index.js';
import { bytes, le } from '../../support/fixtures/bytes.js';
import { MIB, noise, prose } from '../../support/fixtures/content.js';
import { arj, cab } from '../../support/fixtures/dos-era.js';
import { rar4, rar4Volumes, rar5, rar5Volumes } from '../../support/fixtures/rar.js';
import { SAMPLE_OPTIONS, SAMPLES, type Sample } from '../../support/fixtures/samples.js';
import { handMade7z, lzma } from '../../support/fixtures/seven-zip.js';
import { blockBzip2, blockXz, smallBlockGzip } from '../../support/fixtures/split-streams.js';
import { tarEntry, tarOf } from '../../support/fixtures/tar.js';
import { buildZip, splitZip, zipOf } from '../../support/fixtures/zip.js';
import { inChunks } from '../../support/iterables.js';
import { contextOf, plan } from '../../support/reading.js';

const FILES = { a: prose(900), b: noise(900) };
const JUNK = bytes('surplus ', noise(300, 'junk'));
const zeros = (length: number) => Buffer.alloc(length);
const PROVEN = { isProven: true, reasons: [] };
const TRAILING = { isProven: false, reasons: ['trailing_data'] };

type Way = 'listed' | 'in order' | 'resumed' | 'streamed';

/** `reasons` has the warnings and the errors. When it resumes, only the last reader's proof counts. */
async function endOf(archive: Buffer, way: Way = 'listed', options = {}) {
  let isProven = false;
  const reasons: string[] = [];
  const note = (error: unknown) =>
    error instanceof ArchiveError ? void reasons.push(error.code) : Promise.reject(error);
  const reachedEnd = () => {
    isProven = true;
  };
  const settings = { ...SAMPLE_OPTIONS, ...options, reachedEnd };
  await (async () => {
    const planned = await plan(archive, settings);
    const { layout } = planned;
    const entries = way === 'listed' ? planned.entries : undefined;
    const context = way === 'listed' ? planned.context : contextOf(settings);
    if (way !== 'listed') isProven = false;
    const format = await loadFormat(layout);
    const open = (checkpoint?: unknown) => format.read(bytesSource(archive), layout, context, { entries, checkpoint });
    let reader = await (way === 'streamed' ? format.readStream(inChunks(archive, 999), layout, context) : open());
    const hop = async () => {
      if (way !== 'resumed') return;
      const checkpoint = structuredClone(await reader.checkpoint());
      await reader.close();
      isProven = false;
      reader = await open(checkpoint);
    };
    try {
      for (let entry = await reader.next(); entry; entry = await reader.next()) {
        while (await entry.read().catch(note));
        await hop();
        for (let steps = 0; await reader.advance?.(); steps++) if (steps < 4) await hop();
        await hop();
      }
    } finally {
      reasons.push(...context.warnings);
      await reader.close();
    }
  })().catch(note);
  return { isProven, reasons: [...new Set(reasons)] };
}

const inPieces = (first: Buffer, second: Buffer) =>
  endOf(first, 'listed', { name: 'a.gz.001', volumes: { 'a.gz.002': second } });

const OLD_RAR: Sample = { name: 'rar without an end header', make: () => rar4(FILES, { old: true }), files: FILES };
/** Members of these that are joined end to end are one file. */
const JOINABLE = ['gz', 'zst', 'lz4', 'bz2'];

describe.each([...SAMPLES, OLD_RAR])('$name', ({ name, make, forward }) => {
  const ways: Way[] = ['listed', 'in order', 'resumed', ...(forward ? ['streamed' as const] : [])];

  test('is proven to end the file, also before padding', async () => {
    const archive = await make();
    for (const way of ways) {
      expect(await endOf(archive, way), way).toEqual(PROVEN);
      expect(await endOf(bytes(archive, zeros(10_000)), way), way).toEqual(PROVEN);
    }
    const cut = Math.ceil(archive.length * 0.6);
    expect(await inPieces(archive.subarray(0, cut), archive.subarray(cut))).toEqual(PROVEN);
  });

  test('is not, if data follows it', async () => {
    const archive = await make();
    const surpluses = [JUNK, bytes(zeros(70_000), JUNK), ...(JOINABLE.includes(name) ? [] : [archive])];
    const ends = [
      await inPieces(archive, JUNK.subarray(0, 40)),
      await inPieces(archive, bytes(JUNK, noise(archive.length))),
    ];
    for (const way of ways) for (const surplus of surpluses) ends.push(await endOf(bytes(archive, surplus), way));
    for (const [at, { isProven, reasons }] of ends.entries()) {
      expect([isProven, reasons.length > 0], `case ${at}`).toEqual([false, true]);
    }
  });
});

test.each(Object.entries({ rar4, rar5, cab, arj, handMade7z, zipOf }))(
  '%s tells padding from data',
  async (_, pack) => {
    const archive = pack(FILES);
    expect(await endOf(bytes(archive, Buffer.alloc(100, 0x1a)))).toEqual(PROVEN);
    expect(await endOf(bytes(archive, 'x'))).toEqual(TRAILING);
    expect(await endOf(bytes(archive, zeros(4 * MIB + 1)))).toEqual(TRAILING);
  },
);

test('data after any layer of compression prevents the proof', async () => {
  const inner = await lzma(tarOf(FILES));
  for (const way of ['in order', 'resumed'] as const) {
    expect(await endOf(gzipSync(bytes(inner, zeros(9000), JUNK)), way)).toEqual(TRAILING);
    expect(await endOf(bytes(gzipSync(inner), JUNK), way)).toEqual(TRAILING);
  }
});

test('a tar without its end marker is not proven', async () => {
  for (const way of ['in order', 'resumed'] as const) {
    expect(await endOf(tarEntry('a', 'text'), way)).toEqual({ isProven: false, reasons: ['missing_end_marker'] });
  }
});

test.each([
  ['RAR 4', rar4Volumes, {}],
  ['RAR 4 with encrypted headers', rar4Volumes, { password: 'secret', encryptHeaders: true }],
  ['RAR 5', rar5Volumes, {}],
])('each volume of a %s may be padded, and may hold nothing else', async (_, pack, options) => {
  const all = pack(FILES, { ...options, volumeBytes: 700 });
  for (const changed of all.keys()) {
    const withSurplus = (surplus: Buffer) => {
      const named = all.map((volume, at) => [`a.part${at + 1}.rar`, at === changed ? bytes(volume, surplus) : volume]);
      return endOf(named[0][1] as Buffer, 'listed', { name: 'a.part1.rar', volumes: Object.fromEntries(named) });
    };
    expect([await withSurplus(zeros(50)), await withSurplus(JUNK)]).toEqual([PROVEN, TRAILING]);
  }
});

describe('a zip', () => {
  const ENTRIES = ['a', 'b', 'c'].map((name) => ({ name, data: noise(500, name), method: 0 }));
  const SEVERAL = { isProven: false, reasons: ['several_archives'] };

  test('in volumes may hold nothing after a volume that ends between two entries', async () => {
    const { last, volumes } = splitZip(ENTRIES, 4 + 31 + 500);
    const end = (file: Buffer, more = {}) => endOf(file, 'listed', { name: 'a.zip', volumes: { ...volumes, ...more } });
    expect([await end(last), await end(bytes(last, zeros(50)))]).toEqual([PROVEN, PROVEN]);
    expect(await end(last, { 'a.z01': bytes(volumes['a.z01'], JUNK) })).toEqual(TRAILING);
    expect((await end(bytes(last, JUNK))).reasons).not.toEqual([]);
  });

  test('after another is not the only one, even if its offsets count the other', async () => {
    const other = buildZip(ENTRIES, { comment: 'note' });
    expect(await endOf(buildZip(ENTRIES, { prefix: other }))).toEqual(SEVERAL);
    expect(await endOf(bytes('MZ', noise(500), other, buildZip(ENTRIES)))).toEqual(SEVERAL);
    expect(await endOf(bytes(buildZip([]), buildZip(ENTRIES)))).toEqual(SEVERAL);
  });

  test('that begins with entries which it does not list says so', async () => {
    const prefix = buildZip(ENTRIES).subarray(0, 531);
    expect(await endOf(buildZip(ENTRIES, { prefix }))).toEqual({ isProven: true, reasons: ['embedded_archive'] });
  });
});

describe('what a format declares after its end is no trailing data:', () => {
  const SIGNATURE = noise(200, 'signature');
  async function expectDeclared(signed: Buffer) {
    expect([await endOf(signed), await endOf(bytes(signed, JUNK))]).toEqual([PROVEN, TRAILING]);
  }

  test.each(Object.entries({ rar5, handMade7z, zipOf }))(
    'the signature of a self-extractor with %s',
    async (_, pack) => {
      const [program, archive] = [zeros(512), pack(FILES)];
      program.write('MZ');
      program.writeUInt32LE(128, 60);
      program.write('PE', 128);
      program.writeUInt16LE(0x10b, 128 + 24);
      program.set(bytes(le(512 + archive.length + 3, 4), le(SIGNATURE.length, 4)), 128 + 152);
      await expectDeclared(bytes(program, archive, zeros(3), SIGNATURE));
    },
  );

  test('the signature of a cabinet', async () => {
    const plain = cab(FILES);
    const reserves = bytes(le(20, 4), le(0x100000, 4), le(plain.length + 24, 4), le(SIGNATURE.length, 4), zeros(8));
    const signed = bytes(plain.subarray(0, 36), reserves, plain.subarray(36), SIGNATURE);
    for (const at of [8, 16, 60]) signed.writeUInt32LE(signed.readUInt32LE(at) + 24, at);
    signed.writeUInt16LE(4, 30);
    await expectDeclared(signed);
  });

  test('the security envelope of an ARJ', async () => {
    const secured = arj(FILES);
    const main = secured.subarray(4, 4 + secured.readUInt16LE(2));
    main[4] = 0x40;
    main.writeUInt32LE(secured.length, 20);
    main.writeUInt16LE(SIGNATURE.length, 26);
    secured.writeUInt32LE(crc32(main), 4 + main.length);
    await expectDeclared(bytes(secured, SIGNATURE));
  });
});

describe('a stream that is split', () => {
  async function splitEnd(archive: Buffer) {
    let isProven = false;
    const { layout, entries } = await plan(archive);
    const reachedEnd = () => {
      isProven = true;
    };
    const context = contextOf({ reachedEnd });
    const notes = new Map();
    const notebook = {
      putValue: async (name, value) => void notes.set(name, structuredClone(value)),
      getValue: async (name) => notes.get(name),
    };
    const stream = await (await loadFormat(layout)).locate(bytesSource(archive), layout, context, entries?.[0]);
    const split = new SplitStream(stream, { name: 's', pieces: 3 }, notebook, context);
    try {
      while (await split.join()) {
        for (let piece = 0; piece < 3; piece++) {
          const survey = await split.survey(piece);
          try {
            while (await survey?.step());
          } finally {
            await survey?.close();
          }
        }
      }
      for await (const _ of (await split.list()).entries);
    } catch (error) {
      if (!(error instanceof CannotSplit)) throw error;
      return isProven ? 'proven and refused' : 'refused';
    }
    return isProven ? 'proven' : 'listed';
  }
  const TEXT = prose(60_000);
  const TAR = tarOf({ a: TEXT, b: prose(30_000, 'b') });
  const CODECS = { plain: (data: Buffer) => data, smallBlockGzip, blockBzip2, blockXz };

  test.each(Object.entries(CODECS))('is proven or refused with %s', async (name, pack) => {
    for (const content of name === 'plain' ? [TAR] : [TAR, TEXT]) {
      const archive = pack(content);
      const ends = [archive, bytes(archive, zeros(1024)), bytes(archive, JUNK), bytes(archive, zeros(9000), JUNK)];
      expect(await Promise.all(ends.map(splitEnd))).toEqual(['proven', 'proven', 'refused', 'refused']);
    }
    for (const tar of [bytes(TAR, TAR), bytes(TAR, JUNK), tarEntry('a', TEXT)])
      expect(await splitEnd(pack(tar))).toBe('refused');
  });

  test('proves nothing of the zip that it is an entry of', async () => {
    expect(await splitEnd(bytes(buildZip([{ name: 'a', data: TEXT, method: 0 }]), JUNK))).toBe('listed');
  });
});
