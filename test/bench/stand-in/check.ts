import { equal } from 'node:assert/strict';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { containersOf, crcOf, type Files, pathOf, seedOf } from '../text.js';
import { BUCKETS, PACKED_KEY } from './names.js';
import type { StoredObject } from './objects.js';

type Objects = Map<string, StoredObject>;

/** The output bucket must hold these files, and nothing else. */
export function checkExtracted(objects: Objects, prefix: string, files: Files): void {
  const { first = 0, count, size, halfNoise } = files;
  let found = 0;
  for (const name of objects.keys()) if (name.startsWith(`${BUCKETS.output}/`)) found++;
  equal(found, count, `${found} objects were written, not ${count}.`);
  for (let index = first; index < first + count; index++) {
    const object = objects.get(
      `${BUCKETS.output}/${prefix}${[...containersOf(index, files), pathOf(index)].join('/')}`,
    );
    equal(object?.size, size, `${pathOf(index)} is missing, or has the wrong size.`);
    equal(object.crc, crcOf(seedOf(index, files), size, halfNoise), `${pathOf(index)} has the wrong bytes.`);
  }
}

/** Inflates the packed zip with yauzl, and gives its size. */
export async function checkPacked(objects: Objects, { count, size }: Files): Promise<number> {
  const packed = objects.get(`${BUCKETS.output}/${PACKED_KEY}`);
  const window = { start: 0, bytes: Buffer.alloc(0) };
  const reader = new yauzl.RandomAccessReader();
  // yauzl makes several tiny reads for each entry, so they are served from a window.
  async function* range(start, end) {
    if (end - start > 1 << 16) return yield* packed.read(start, end);
    if (start < window.start || end > window.start + window.bytes.length) {
      const chunks = await Readable.from(packed.read(start, start + (1 << 20))).toArray();
      Object.assign(window, { start, bytes: Buffer.concat(chunks) });
    }
    yield window.bytes.subarray(start - window.start, end - window.start);
  }
  reader._readStreamForRange = (start, end) => Readable.from(range(start, end), { objectMode: false });
  const zip = await promisify(yauzl.fromRandomAccessReader)(reader, packed.size, { autoClose: false });
  const entries = [];
  await new Promise((resolve, reject) => {
    zip.on('entry', (entry) => entries.push(entry));
    zip.on('end', resolve).on('error', reject);
  });
  equal(entries.length, count, `The zip has ${entries.length} entries, not ${count}.`);
  for (const [index, entry] of entries.entries()) {
    let crc = 0;
    for await (const chunk of await promisify(zip.openReadStream).call(zip, entry)) crc = crc32(chunk, crc);
    const expected = crcOf(index, size);
    equal(`${entry.fileName} ${crc} ${entry.crc32}`, `${pathOf(index)} ${expected} ${expected}`);
  }
  return packed.size;
}
