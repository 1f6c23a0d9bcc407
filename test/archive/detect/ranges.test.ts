import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bytesSource, isLoneFile, readWhole, sliceSource, streamRange } from '../../../packages/archive/index.js';
import { noise } from '../../support/fixtures/content.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { extract, plan } from '../../support/reading.js';

const TAR = tarOf({ a: noise(700), b: noise(5000, 'b') });
const inTwo = (data: Buffer, at: number) =>
  [data.subarray(0, at), { name: 'a.001', volumes: { 'a.002': data.subarray(at) } }] as const;

async function offsetsOf(archive: Buffer, options = {}) {
  const reader = await (await plan(archive, options)).read();
  const offsets = [(await reader.next()).offsetInSource, (await reader.next()).offsetInSource];
  await reader.close();
  return offsets;
}

async function drain(reader) {
  const entry = await reader.next();
  let length = 0;
  for (let chunk = await entry.read(); chunk; chunk = await entry.read()) length += chunk.length;
  return length;
}

test('an entry has an offset only if all its content lies in the source that was given', async () => {
  expect(await offsetsOf(TAR)).toEqual([512, 2048]);
  expect(await offsetsOf(TAR.subarray(0, 7000))).toEqual([512, undefined]);
  expect(await offsetsOf(gzipSync(TAR))).toEqual([undefined, undefined]);
  for (const at of [1536, 5000]) expect(await offsetsOf(...inTwo(TAR, at))).toEqual([undefined, undefined]);
});

test('a slice must lie inside its source', () => {
  const source = bytesSource(noise(100));
  expect(sliceSource(source, 100, 0).size).toBe(0);
  for (const [start, size] of [
    [50, 51],
    [200, 10],
    [-1, 5],
    [Number.NaN, 5],
  ]) {
    expect(() => sliceSource(source, start, size)).toThrow(expect.objectContaining({ code: 'truncated' }));
  }
});

test('a source that gives too few bytes has failed, and has not ended', async () => {
  const short = { ...bytesSource(TAR.subarray(0, 1536)), size: TAR.length };
  const streaming = { ...bytesSource(TAR), stream: (start: number) => streamRange(bytesSource(TAR), start, 1536) };
  for (const source of [short, streaming]) {
    await expect(extract(source)).rejects.toThrow('The source gave 1536 bytes');
    await expect(drain(readWhole(source, { index: 0, path: 'a', type: 'file' }))).rejects.toThrow('The source gave');
  }
  await expect(sliceSource(short, 1000, 2000).readAt(0, 2000)).rejects.toThrow('The source gave 536 bytes');
});

test('a source is a whole file only if it has the declared size', async () => {
  const read = (more: object) =>
    drain(readWhole(bytesSource(noise(100)), { index: 0, path: 'a', type: 'file', ...more }));
  expect(await read({ size: 100 })).toBe(100);
  await expect(read({ size: 101 })).rejects.toMatchObject({ code: 'truncated' });
  await expect(read({ size: 99 })).rejects.toMatchObject({ code: 'corrupt' });
  expect(await read({ size: 400, segment: { number: 1 } })).toBe(100);
});

test('a lone compressed file is still one when it is cut into pieces', async () => {
  expect(isLoneFile((await plan(...inTwo(gzipSync(noise(900)), 600))).layout)).toBe(true);
  expect(isLoneFile((await plan(...inTwo(gzipSync(TAR), 4000))).layout)).toBe(false);
});
