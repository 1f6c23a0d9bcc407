// Bytes that are decoded and never given are reported, so that a caller can hold all work to its limits.
import { deflateRawSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { ArchiveError } from '../../../packages/archive/index.js';
import { bytes, le } from '../../support/fixtures/bytes.js';
import { MIB, noise, prose } from '../../support/fixtures/content.js';
import { cab, lzh } from '../../support/fixtures/dos-era.js';
import { rar4, rar5 } from '../../support/fixtures/rar.js';
import { SAMPLE_OPTIONS, SAMPLES } from '../../support/fixtures/samples.js';
import { bzip2, handMade7z, sevenZip } from '../../support/fixtures/seven-zip.js';
import { buildTar, paxHeader, tarEntry, tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { buildZip } from '../../support/fixtures/zip.js';
import { extract, plan } from '../../support/reading.js';

const zeros = (length: number) => Buffer.alloc(length);
const sum = (steps: number[]) => steps.reduce((total, step) => total + step, 0);

async function discardsOf(archive: Buffer, options = {}): Promise<number> {
  const steps: number[] = [];
  await extract(archive, { ...options, onDiscarded: (bytes: number) => steps.push(bytes) });
  return sum(steps);
}

/** Reads the files in `wanted`. With `lists`, a format with a directory is asked for no others. */
async function readOnly(archive: Buffer, wanted: string[], onDiscarded, { lists = true, hops = false } = {}) {
  const { entries, read } = await plan(archive, { name: 'a.gz', onDiscarded });
  const request = { entries: entries?.filter(({ path }) => !lists || wanted.includes(path)) };
  let reader = await read(request);
  try {
    for (let entry = await reader.next(); entry; entry = await reader.next()) {
      if (!wanted.includes(entry.info.path)) continue;
      if (entry.whole) await entry.whole();
      else while (await entry.read());
      if (!hops) continue;
      const checkpoint = structuredClone(await reader.checkpoint());
      await reader.close();
      reader = await read({ ...request, checkpoint });
    }
  } finally {
    await reader.close();
  }
}

async function stepsOf(archive: Buffer, wanted: string[], options = {}): Promise<number[]> {
  const steps: number[] = [];
  await readOnly(archive, wanted, (bytes: number) => steps.push(bytes), options);
  return steps;
}

const LAYERED = /gzipped again|inside zstd/;

test.each(SAMPLES.filter(({ name }) => !LAYERED.test(name)))(
  '$name discards nothing if all is read',
  async (sample) => {
    const archive = await sample.make();
    expect(await discardsOf(archive, SAMPLE_OPTIONS)).toBe(0);
    expect(await discardsOf(archive, { ...SAMPLE_OPTIONS, hops: true })).toBe(0);
  },
);

describe('files that are passed over', () => {
  const FILES = { a: prose(300_000), b: prose(5000, 'b'), c: prose(40_000, 'c'), d: prose(7000, 'd') };
  const SOLID = {
    'tar.gz': () => tarGzOf(FILES),
    'tar.bz2': () => bzip2(tarOf(FILES)),
    '7z': () => sevenZip(FILES),
    '7z of deflate': () => sevenZip(FILES, '-m0=Deflate'),
    '7z of PPMd': () => sevenZip(FILES, '-m0=PPMd'),
    rar4: () => rar4(FILES, { compress: true, solid: true }),
    rar5: () => rar5(FILES, { compress: true, solid: true }),
    cab: () => cab(FILES),
  };

  test.each(Object.entries(SOLID))('count once in a %s, however it is read', async (_, make) => {
    const archive = await make();
    for (const options of [{}, { lists: false }, { hops: true }, { lists: false, hops: true }]) {
      expect(sum(await stepsOf(archive, ['b', 'd'], options)), JSON.stringify(options)).toBe(340_000);
    }
  });

  test.each(Object.entries(SOLID))('can be refused in a %s', async (_, make) => {
    for (const refusal of [new ArchiveError('limit_exceeded', 'Too much.'), new Error('Stop.')]) {
      const refuse = () => {
        throw refusal;
      };
      await expect(readOnly(await make(), ['d'], refuse)).rejects.toBe(refusal);
    }
  });

  test('count where 7-Zip decodes a batch of them', async () => {
    expect(sum(await stepsOf(lzh(FILES, { method: 'lh5' }), ['b', 'd'], { lists: false }))).toBe(40_000);
  });

  test('cost nothing where they are not decoded', async () => {
    const zip = buildZip(Object.entries(FILES).map(([name, data]) => ({ name, data })));
    for (const archive of [tarOf(FILES), zip, rar5(FILES), handMade7z(FILES)]) {
      expect(await stepsOf(archive, ['d'], { lists: false })).toEqual([]);
    }
  });

  test.each(Object.entries({ 'tar.gz': tarGzOf, '7z': (files) => sevenZip(files, '-mx1') }))(
    'are reported in steps in a %s',
    async (_, pack) => {
      const steps = await stepsOf(await pack({ a: zeros(40 * MIB), b: 'last' }), ['b']);
      expect(sum(steps)).toBe(40 * MIB);
      expect(Math.max(...steps)).toBeLessThanOrEqual(8 * MIB);
    },
  );

  test('count in a lone compressed file', async () => {
    expect(sum(await stepsOf(gzipSync(FILES.a), []))).toBe(300_000);
  });
});

describe('a compressed tar counts', () => {
  const TAR = tarOf({ a: 'text' });

  test('what follows its end marker', async () => {
    for (const surplus of [zeros(MIB), Buffer.alloc(MIB, 'junk')]) {
      expect(await discardsOf(gzipSync(bytes(TAR, surplus)))).toBeGreaterThan(0.98 * MIB);
    }
  });

  test('headers of an unusual size', async () => {
    const tar = buildTar(paxHeader({ comment: 'x'.repeat(500_000) }), tarEntry('a', 'text'));
    expect(await discardsOf(gzipSync(tar))).toBeGreaterThan(495_000);
  });

  test('what it reads past a damaged header', async () => {
    const tar = bytes(tarEntry('a', 'text'), Buffer.alloc(20 * MIB, 'junk'));
    expect(await discardsOf(gzipSync(tar))).toBe(20 * MIB);
  });

  test('the content of an outer layer, once', async () => {
    const inner = gzipSync(tarOf({ a: noise(50_000), b: 'text' }));
    for (const hops of [false, true]) expect(await discardsOf(gzipSync(inner), { hops })).toBe(inner.length);
  });
});

describe('what is decoded before a fault counts:', () => {
  test('a small zip entry with a wrong CRC-32', async () => {
    expect(await discardsOf(buildZip([{ name: 'a', data: zeros(MIB), crc: 1 }]))).toBe(MIB);
  });

  test('a zip entry that is longer than it declares', async () => {
    expect(await discardsOf(buildZip([{ name: 'a', data: zeros(8 * MIB), size: 10 }]))).toBeGreaterThan(10_000);
  });

  test('a compressed file that fails while it is recognised', async () => {
    const damaged = bytes(gzipSync(zeros(3 * MIB)).subarray(0, -8), le(1, 4), le(3 * MIB, 4));
    expect(await discardsOf(damaged)).toBeGreaterThanOrEqual(2 * MIB);
  });
});

test('a 7z block that is decoded for its CRC alone counts, and can be refused', async () => {
  const pack = (data: Buffer) => ({ packed: deflateRawSync(data), sizes: [data.length] });
  const archive = handMade7z({ a: prose(900), b: prose(100) }, { recipe: '0103040108', pack, ownCrcs: ['a'] });
  expect(await discardsOf(archive)).toBe(1000);
  const refusal = new ArchiveError('limit_exceeded', 'Too much.');
  const refuse = () => {
    throw refusal;
  };
  await expect(readOnly(archive, ['a'], refuse, { lists: false })).rejects.toBe(refusal);
});

test("a symlink's target and a 7z's directory count if they are of an unusual size", async () => {
  const zip = buildZip([{ name: 'link', data: 'x'.repeat(500_000), mode: 0o120777 }]);
  expect(await discardsOf(zip)).toBeGreaterThan(495_000);
  const files = Array.from({ length: 2000 }, (_, at) => [`${'x'.repeat(240)}${at}`, '']);
  expect(await discardsOf(await sevenZip(Object.fromEntries(files)))).toBeGreaterThan(200_000);
});
